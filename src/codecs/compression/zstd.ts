// Zstandard, decoded by the reference library as WebAssembly. Only that is loaded asynchronously: a plugin that may
// meet zstd data has the engine await `prepareZstd` before it mounts.
import type { ZSTDDecoder } from 'zstddec';
import { copyOf } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { KIB } from '../../base/numbers.js';
import type { Codec } from './codec.js';
import { checkExpansion, corruptData, TOO_SHORT } from './unpacking.js';

const METHOD = 'zstd';

/** A block header and one byte, four bytes in all, can stand for a block of 128 KiB. */
const MAX_EXPANSION = (128 * KIB) / 4;

let decoder: ZSTDDecoder | undefined;
let whyNotLoaded: unknown = new Error('prepareZstd has not been awaited');

/** Never fails, because the image may hold no zstd data. If it does, `decompress` says what went wrong. */
export async function prepareZstd(): Promise<void> {
  if (decoder) return;
  try {
    const { ZSTDDecoder } = await import('zstddec');
    const loading = new ZSTDDecoder();
    await loading.init();
    decoder = loading;
  } catch (error) {
    whyNotLoaded = error;
  }
}

/** Up to `size` bytes, in memory that the next call may overwrite. */
function decode(input: Uint8Array, size: number): Uint8Array {
  // Not `corrupt` or `unsupported`: a repair would take those for damage, and drop sound data.
  if (!decoder) throw new FlashfsError('io', `cannot load the zstd decoder: ${whyNotLoaded}`);
  // Given a size of 0, the package would allocate whatever size the frame claims.
  if (size === 0) throw new FlashfsError('invalid', 'zstd data cannot have a size of 0');
  const output = decoder.decode(input, size);
  // The package reports an error only by returning no bytes.
  if (output.length === 0) throw corruptData(METHOD, 'is damaged, or unpacks to more than its stated size');
  return output;
}

/** A frame that may unpack to any length from 1 to `maxSize`. */
export function decodeZstdUpTo(input: Uint8Array, maxSize: number): Uint8Array {
  return copyOf(decode(input, maxSize));
}

function decompress(input: Uint8Array, size: number, borrows = false): Uint8Array {
  checkExpansion(METHOD, input, size, MAX_EXPANSION);
  const output = decode(input, size);
  if (output.length !== size) throw corruptData(METHOD, TOO_SHORT);
  // The copy is the host's kind of memory, as the results of the other codecs are.
  return borrows ? output : copyOf(output);
}

/** Zstandard without a dictionary. The encoder is in zstd-encoder.ts. */
export const zstd: Pick<Codec, 'decompress'> = { decompress };

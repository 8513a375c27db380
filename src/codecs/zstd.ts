import { Decompress } from 'fzstd';
import { concat } from '../base/bytes.js';
import { FlashfsError } from '../base/errors.js';
import type { Codec } from './codec.js';
import { writeU32 } from './struct.js';
import { corrupt, TOO_LONG, TOO_SHORT } from './unpacking.js';
import { METHOD, splitFrame } from './zstd/frame.js';
import * as layout from './zstd/layout.js';

/**
 * fzstd allocates whatever window a frame claims, so it gets this header instead. The window is larger
 * than `size` because fzstd cuts an overlong block down to the window without complaint.
 */
function headerFor(size: number): Uint8Array {
  const windowLog = Math.max(Math.ceil(Math.log2(size + 1)), layout.MIN_WINDOW_LOG);
  const magic = new Uint8Array(layout.MAGIC_SIZE);
  writeU32(magic, 0, 'little', layout.MAGIC);
  return Uint8Array.of(...magic, 0, (windowLog - layout.MIN_WINDOW_LOG) << layout.WINDOW_LOG_SHIFT);
}

function decompress(input: Uint8Array, size: number): Uint8Array {
  const frame = concat([headerFor(size), ...splitFrame(input, size)]);
  const output = Buffer.allocUnsafe(size);
  let written = 0;
  const decoder = new Decompress((block) => {
    if (block.length > size - written) throw corrupt(METHOD, TOO_LONG);
    output.set(block, written);
    written += block.length;
  });
  try {
    decoder.push(frame, true);
  } catch (error) {
    throw error instanceof FlashfsError ? error : corrupt(METHOD, 'has a damaged block');
  }
  if (written < size) throw corrupt(METHOD, TOO_SHORT);
  return output;
}

/** One Zstandard frame without a dictionary. Its optional checksum, which F2FS leaves out, is not verified. */
export const zstd: Pick<Codec, 'decompress'> = { decompress };

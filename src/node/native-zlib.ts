import { constants, deflateSync, inflateRawSync, inflateSync } from 'node:zlib';
import type { Codec } from '../codecs/compression/codec.js';
import { corruptData, TOO_LONG } from '../codecs/compression/unpacking.js';
import {
  checkInflatedLength,
  deflateStreamOf,
  MEM_LEVEL,
  METHOD,
  windowBitsFor,
} from '../codecs/compression/zlib/layout.js';

/** Node's zlib finds no three-byte matches, and needs one level more than Linux's to pack as tightly. */
const NATIVE_LEVEL = 4;

/** Node allocates a further chunk whenever one fills up, so leave a byte to spare. */
function chunkSizeFor(length: number): number {
  return Math.max(length + 1, constants.Z_MIN_CHUNK);
}

function compress(input: Uint8Array, limit: number): Uint8Array | undefined {
  const packed = deflateSync(input, {
    level: NATIVE_LEVEL,
    memLevel: MEM_LEVEL,
    windowBits: windowBitsFor(input.length),
    chunkSize: chunkSizeFor(input.length),
  });
  return packed.length > limit ? undefined : packed;
}

function inflate(stream: Uint8Array, size: number): Uint8Array {
  try {
    return inflateRawSync(stream, {
      chunkSize: chunkSizeFor(size),
      maxOutputLength: Math.max(size, 1),
      // Linux takes a stream that yields every byte but is never closed.
      finishFlush: constants.Z_SYNC_FLUSH,
    });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ERR_BUFFER_TOO_LARGE') throw corruptData(METHOD, TOO_LONG);
    if (code === 'Z_DATA_ERROR') throw corruptData(METHOD, `is damaged: ${message}`);
    throw error;
  }
}

function decompress(input: Uint8Array, size: number): Uint8Array {
  const output = inflate(deflateStreamOf(input, size), size);
  checkInflatedLength(output.length, size);
  return output;
}

export function inflateChecked(input: Uint8Array, maxSize: number): Uint8Array {
  try {
    return inflateSync(input, { chunkSize: chunkSizeFor(maxSize), maxOutputLength: maxSize });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ERR_BUFFER_TOO_LARGE') throw corruptData(METHOD, TOO_LONG);
    if (code === 'Z_DATA_ERROR' || code === 'Z_BUF_ERROR' || code === 'Z_NEED_DICT')
      throw corruptData(METHOD, `is damaged: ${message}`);
    throw error;
  }
}

/** zlib streams by Node's native library: fast, but its bytes can differ between builds of Node. */
export const nativeZlib: Codec = { compress, decompress };

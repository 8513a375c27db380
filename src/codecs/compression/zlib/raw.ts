// Deflate with no header or checksum, as Linux's `deflate` compressor writes it for UBIFS.
import { concat, copyOf } from '../../../base/bytes.js';
import type { Codec } from '../codec.js';
import { deflateByKernel } from './kernel.js';
import { ADLER_SIZE, HEADER_SIZE, MEM_LEVEL, SMALL_WINDOW_HEADER } from './layout.js';
import { compressorAt } from './portable.js';
import { zlib } from './zlib.js';

/** Linux's window and level. The window is the most that a decoder of UBIFS has to keep. */
const WINDOW_BITS = 11;
const LEVEL = 6;

/** To zlib, a negative size of window means no header. */
const compressPortably = compressorAt(LEVEL, MEM_LEVEL, () => -WINDOW_BITS);

function compress(input: Uint8Array, limit: number): Uint8Array | undefined {
  const packed = deflateByKernel(input, 1 << WINDOW_BITS)?.subarray(HEADER_SIZE, -ADLER_SIZE);
  if (!packed) return compressPortably(input, limit);
  return packed.length > limit ? undefined : copyOf(packed);
}

/** With a header, it is a zlib stream but for the Adler-32, which our decoders ignore. */
const decompress: Codec['decompress'] = (input, size, borrows) =>
  zlib.decompress(concat([SMALL_WINDOW_HEADER, input]), size, borrows);

export const rawDeflate: Codec = { recipe: { name: 'raw-deflate' }, compress, decompress };

/** Slower than `rawDeflate`, but the same bytes on every machine, as `portableZlib` is. */
export const portableRawDeflate: Codec = {
  recipe: { name: 'portable-raw-deflate' },
  compress: compressPortably,
  decompress,
};

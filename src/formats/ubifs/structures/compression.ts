// The codecs of data nodes.
import type { Codec } from '../../../codecs/compression/codec.js';
import { rawDeflate } from '../../../codecs/compression/deflate/deflate.js';
import { lzo } from '../../../codecs/compression/lzo/lzo.js';
import { zstdAt } from '../../../codecs/compression/zstd-encoder.js';
import { type Compressor, MIN_COMPR_LEN, MIN_COMPRESS_DIFF } from '../layout.js';

/** zstd needs `prepareZstd` to decompress, and `prepareZstdEncoder` to compress. */
export const CODECS: Readonly<Record<Exclude<Compressor, 'none'>, Codec>> = {
  lzo,
  zlib: rawDeflate,
  zstd: zstdAt(),
};

/** The most that a block of this length may take packed, for Linux to store it so. 0 if it would not try. */
export function packedLimit(length: number): number {
  return length < MIN_COMPR_LEN ? 0 : length - MIN_COMPRESS_DIFF;
}

// The codecs of data nodes.
import type { Codec } from '../../../codecs/compression/codec.js';
import { lzo } from '../../../codecs/compression/lzo/lzo.js';
import { portableZlib } from '../../../codecs/compression/zlib/portable.js';
import { portableRawDeflate, rawDeflate } from '../../../codecs/compression/zlib/raw.js';
import { zstdAt } from '../../../codecs/compression/zstd-encoder.js';
import { type Compressor, MIN_COMPR_LEN, MIN_COMPRESS_DIFF } from '../layout.js';

export type Codecs = Readonly<Record<Exclude<Compressor, 'none'>, Codec>>;

/** zstd needs `prepareZstd` to decompress, and `prepareZstdEncoder` to compress. */
export const CODECS: Codecs = {
  lzo,
  zlib: rawDeflate,
  zstd: zstdAt(),
};

/** The codecs to write with, given the `zlib` of a build or an edit, which shows whether it must be reproducible. */
export function codecsFor(zlib: Codec): Codecs {
  return zlib === portableZlib ? { ...CODECS, zlib: portableRawDeflate } : CODECS;
}

/** The most that a block of this length may take packed, for Linux to store it so. 0 if it would not try. */
export function packedLimit(length: number): number {
  return length < MIN_COMPR_LEN ? 0 : length - MIN_COMPRESS_DIFF;
}

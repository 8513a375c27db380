// Decoders for blocks whose unpacked length is not recorded, only the most that it may be.
import type { BoundedMethod, Codec } from './codec.js';
import { decodeLz4UpTo } from './lz4/decoder.js';
import { decodeLzoUpTo } from './lzo/decoder.js';
import { decodeXz } from './xz/decoder.js';
import { inflateChecked } from './zlib/zlib.js';
import { decodeZstdUpTo } from './zstd.js';

export type Unpack = (input: Uint8Array, maxSize: number) => Uint8Array;

/** `gzip` means a zlib stream, as in SquashFS. zstd needs `prepareZstd`. */
export const BOUNDED_DECODERS: Readonly<Record<BoundedMethod, Unpack>> = {
  gzip: inflateChecked,
  lzo: decodeLzoUpTo,
  xz: decodeXz,
  lz4: decodeLz4UpTo,
  zstd: decodeZstdUpTo,
};

/** For a `Batcher`. It never packs, and takes a task's size as the most that the output may have. */
export function boundedCodec(method: BoundedMethod): Codec {
  return {
    recipe: { name: 'bounded', method },
    compress: () => undefined,
    decompress: BOUNDED_DECODERS[method],
  };
}

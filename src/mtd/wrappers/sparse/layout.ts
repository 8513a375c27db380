// Android's sparse image container. Facts from AOSP: system/core/libsparse/sparse_format.h. Always little-endian.
import { Struct, u16, u32 } from '../../../codecs/structs/struct.js';

export const SPARSE_MAGIC = 0xed26ff3a;
export const SPARSE_MAJOR_VERSION = 1;

/** Either header may be longer than this; the sizes here say how long. */
export const FILE_HEADER = new Struct(28, {
  magic: u32(0),
  major: u16(4),
  minor: u16(6),
  headerSize: u16(8),
  chunkHeaderSize: u16(10),
  blockSize: u32(12),
  blocks: u32(16),
  chunks: u32(20),
  checksum: u32(24),
});
export const MAGIC_AND_MAJOR_SIZE = 6;
export const CHUNK_HEADER = new Struct(12, { type: u16(0), blocks: u32(4), totalSize: u32(8) });
export const CHUNK = { raw: 0xcac1, fill: 0xcac2, skip: 0xcac3, checksum: 0xcac4 } as const;
/** The length of a fill chunk's pattern, and of a checksum chunk's value. */
export const WORD = 4;

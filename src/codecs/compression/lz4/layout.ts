/**
 * The LZ4 block format, as Linux reads it in lib/lz4/lz4_decompress.c. A block is a row of sequences:
 *
 *   LLLLMMMM  [more L]  L literals  distance (16 bits, little-endian)  [more M]
 *
 * The match is M + 4 bytes long. A field of 15 grows by the bytes that follow, up to and including the
 * first that is not 255. The last sequence stops after its literals.
 */

export const LENGTH_BITS = 4;
export const LENGTH_MASK = 0x0f;
export const MORE_LENGTH = 255;

export const MIN_MATCH = 4;
export const MAX_DISTANCE = 0xffff;

/** Decoders copy in wide steps, so no match may end, or start, nearer than this to the block's end. */
export const MATCH_END_MARGIN = 5;
export const MATCH_START_MARGIN = 12;

// A frame is the magic, a descriptor, blocks that each follow their 32-bit size, a size of zero, and a checksum.
export const FRAME_MAGIC = 0x184d2204;
/** The descriptor's first byte. The second gives the largest block, and the last is a checksum. */
export const FRAME_FLAG = {
  dictionary: 0x01,
  contentChecksum: 0x04,
  contentSize: 0x08,
  blockChecksums: 0x10,
  independentBlocks: 0x20,
  version1: 0x40,
  versionAndReserved: 0xc2,
} as const;
/** By the descriptor's second byte. */
export const MAX_BLOCK_SIZES: Readonly<Record<number, number>> = {
  64: 1 << 16,
  80: 1 << 18,
  96: 1 << 20,
  112: 1 << 22,
};
export const SMALLEST_BLOCKS = 64;
export const CONTENT_SIZE_BYTES = 8;
/** Added to the size of a block that is stored as it is. */
export const STORED_BLOCK = 0x80000000;

// The legacy format, in which Linux is packed, is its magic and such blocks, with no end mark and no checksum.
export const LEGACY_MAGIC = 0x184c2102;
export const LEGACY_BLOCK_SIZE = 8 << 20;
export const MAX_LEGACY_PACKED_SIZE = LEGACY_BLOCK_SIZE + Math.floor(LEGACY_BLOCK_SIZE / 255) + 16;

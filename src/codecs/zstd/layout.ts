/** The framing of Zstandard, from RFC 8878. */

export const MAGIC = 0xfd2fb528;
export const MAGIC_SIZE = 4;

/** The descriptor, the byte after the magic. */
export const CONTENT_SIZE_SHIFT = 6;
export const SINGLE_SEGMENT_FLAG = 0x20;
export const RESERVED_FLAG = 0x08;
export const CHECKSUM_FLAG = 0x04;
export const DICTIONARY_MASK = 0x03;

export const DICTIONARY_ID_SIZES: readonly number[] = [0, 1, 2, 4];
/** A single segment always states its size, so there the first of these is 1. */
export const CONTENT_SIZE_SIZES: readonly number[] = [0, 2, 4, 8];
export const TWO_BYTE_SIZE_BIAS = 256;
export const CHECKSUM_SIZE = 4;

export const MIN_WINDOW_LOG = 10;
export const WINDOW_LOG_SHIFT = 3;

export const BLOCK_HEADER_SIZE = 3;
export const LAST_BLOCK_FLAG = 0x01;
export const BLOCK_TYPE_MASK = 0x06;
export const RLE_BLOCK = 0x02;
export const BLOCK_SIZE_SHIFT = 3;
export const MAX_BLOCK_SIZE = 0x20000;

/**
 * The LZO1X bitstream, as Linux reads it in lib/lzo/lzo1x_decompress_safe.c.
 *
 *   0000LLLL                    L + 3 literals, if the last instruction copied none
 *   0000DDSS DDDDDDDD           tiny match: 2 bytes after 1 to 3 literals; after more, 3 bytes 2 KiB further
 *   0001HLLL DDDDDDSS DDDDDDDD  far match of L + 2 bytes; H and D both zero end the stream
 *   001LLLLL DDDDDDSS DDDDDDDD  middle match of L + 2 bytes
 *   LLLDDDSS DDDDDDDD           near match of L + 1 bytes
 *
 * S literals follow a match. An L of zero stands for the field's maximum, plus 255 for each zero byte
 * that follows the opcode, plus the first byte that is not zero.
 *
 * LZO-RLE starts with 17 and a version. Unless that is zero, the farthest match means something else:
 *
 *   00011LLL 111111SS 11111111 XXXXXXXX  8 X + L + 4 zero bytes
 */

export const FAR_OPCODE = 0x10;
export const MIDDLE_OPCODE = 0x20;
export const NEAR_OPCODE = 0x40;

export const RUN_LENGTH_MASK = 0x0f;
export const FAR_LENGTH_MASK = 0x07;
export const MIDDLE_LENGTH_MASK = 0x1f;
export const ZERO_BYTE_LENGTH = 255;

export const RUN_LENGTH_BIAS = 3;
export const MATCH_LENGTH_BIAS = 2;
export const NEAR_LENGTH_BIAS = 1;
export const NEAR_LENGTH_SHIFT = 5;
export const MAX_NEAR_LENGTH = 8;
export const TINY_LENGTH = 2;

export const TRAILING_LITERAL_BITS = 2;
export const MAX_TRAILING_LITERALS = 3;

/** How many low bits of the distance the opcode holds. */
export const TINY_DISTANCE_BITS = 2;
export const NEAR_DISTANCE_BITS = 3;
export const NEAR_DISTANCE_MASK = 0x07;

export const MAX_NEAR_DISTANCE = 0x0800;
export const MAX_MIDDLE_DISTANCE = 0x4000;
export const MAX_FAR_DISTANCE = 0xbfff;
/** The H bit, which adds `MAX_MIDDLE_DISTANCE` once more. */
export const FAR_HIGH_FLAG = 0x08;

/** A first byte above this stands for as many literals as it is above. */
export const FIRST_RUN_BIAS = 17;
export const MAX_FIRST_RUN = 0xff - FIRST_RUN_BIAS;

export const VERSION_MARK = 17;
export const VERSION_HEADER_SIZE = 2;
/** In a shorter stream, a first byte of 17 starts the end mark. */
export const MIN_VERSIONED_LENGTH = 5;

export const ZERO_RUN_WORD = 0xfffc;
export const ZERO_RUN_LENGTH_SHIFT = 3;
export const MIN_ZERO_RUN = 4;
export const MAX_ZERO_RUN = 2051;
export const ZERO_RUN_SIZE = 4;

export const END_MARK: readonly number[] = [0x11, 0x00, 0x00];
export const END_MARK_MATCH_LENGTH = 3;

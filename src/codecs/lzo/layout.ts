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

export const END_MARK: readonly number[] = [0x11, 0x00, 0x00];
export const END_MARK_MATCH_LENGTH = 3;

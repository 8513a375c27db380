// The numbers of LZO1X, with types for AssemblyScript. src/codecs/compression/lzo/layout.ts explains them.

export const FAR_OPCODE: u32 = 0x10;
export const MIDDLE_OPCODE: u32 = 0x20;
export const NEAR_OPCODE: u32 = 0x40;
export const RUN_LENGTH_MASK: u32 = 0x0f;
export const FAR_LENGTH_MASK: u32 = 0x07;
export const MIDDLE_LENGTH_MASK: u32 = 0x1f;
export const ZERO_BYTE_LENGTH: u32 = 255;
export const RUN_LENGTH_BIAS: u32 = 3;
export const MATCH_LENGTH_BIAS: u32 = 2;
export const NEAR_LENGTH_BIAS: u32 = 1;
export const NEAR_LENGTH_SHIFT: u32 = 5;
export const TINY_LENGTH: u32 = 2;
export const TRAILING_LITERAL_BITS: u32 = 2;
export const MAX_TRAILING_LITERALS: u32 = 3;
export const TINY_DISTANCE_BITS: u32 = 2;
export const NEAR_DISTANCE_BITS: u32 = 3;
export const NEAR_DISTANCE_MASK: u32 = 0x07;
export const MAX_NEAR_DISTANCE: u32 = 0x0800;
export const MAX_MIDDLE_DISTANCE: u32 = 0x4000;
export const FAR_HIGH_FLAG: u32 = 0x08;
export const FIRST_RUN_BIAS: u32 = 17;
export const VERSION_MARK: u32 = 17;
export const END_MARK_MATCH_LENGTH: u32 = 3;

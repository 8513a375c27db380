// The deflate format, from RFC 1951.

export const STORED_BLOCK: u32 = 0;
export const FIXED_BLOCK: u32 = 1;
export const DYNAMIC_BLOCK: u32 = 2;
export const MIN_MATCH: u32 = 3;
export const MAX_MATCH: u32 = 258;
export const MAX_CODE_BITS: u32 = 15;

/** One alphabet has the bytes, the end of the block, and then the lengths of matches. */
export const END_OF_BLOCK: u32 = 256;
export const FIRST_LENGTH_SYMBOL: u32 = 257;
/** The longest match has a symbol of its own, after the other lengths. */
export const MAX_MATCH_SYMBOL: u32 = 285;
/** Each alphabet ends in symbols that only pad the fixed code. */
export const LITERAL_SYMBOLS: u32 = 288;
export const DISTANCE_SYMBOLS: u32 = 32;
export const PADDING_SYMBOLS: u32 = 2;
/** In a list of both alphabets, the distances follow the others. */
export const ALL_SYMBOLS: u32 = LITERAL_SYMBOLS + DISTANCE_SYMBOLS;

/** A symbol stands for a range of values, which starts where the one before ends. The ranges grow in groups of this many. */
export const LENGTH_GROUP: u32 = 4;
export const DISTANCE_GROUP: u32 = 2;

/** How many bits follow the symbol of the range with this index. */
export function extraBitsOf(index: u32, group: u32): u32 {
  return max(index / group, 1) - 1;
}

/** Writes the length of the fixed code of each of `ALL_SYMBOLS`. */
export function putFixedLengths(lengths: usize): void {
  memory.fill(lengths, 8, LITERAL_SYMBOLS);
  memory.fill(lengths + 144, 9, END_OF_BLOCK - 144);
  memory.fill(lengths + END_OF_BLOCK, 7, 280 - END_OF_BLOCK);
  memory.fill(lengths + LITERAL_SYMBOLS, 5, DISTANCE_SYMBOLS);
}

/** A dynamic block starts with the lengths of its codes, in a third code. This is the order of that one's own lengths. */
export const HEADER_ORDER = memory.data<u8>([
  16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15,
]);
export const HEADER_SYMBOLS: u32 = 19;
export const LEAST_HEADER_SYMBOLS: u32 = 4;
export const MAX_HEADER_CODE_BITS: u32 = 7;

// The header's symbols for runs: of the length before, of a few zeros, and of many.
export const REPEAT: u32 = 16;
export const FEW_ZEROS: u32 = 17;
export const MANY_ZEROS: u32 = 18;

// @inline
export function leastRun(symbol: u32): u32 {
  return symbol === MANY_ZEROS ? 11 : 3;
}

/** How many bits follow a symbol for a run. */
// @inline
export function runBits(symbol: u32): u32 {
  return symbol === MANY_ZEROS ? 7 : 2 + symbol - REPEAT;
}

const REVERSED_BYTES = memory.data(256);
for (let byte: u32 = 1; byte < 256; byte++)
  store<u8>(REVERSED_BYTES + byte, (<u32>load<u8>(REVERSED_BYTES + (byte >> 1)) >> 1) | ((byte & 1) << 7));

/** A code of `count` bits in reverse order, since codes are stored from their top bit down. */
// @inline
export function reversed(code: u32, count: u32): u32 {
  const low = <u32>load<u8>(code & 0xff, REVERSED_BYTES);
  const high = <u32>load<u8>((code >> 8) & 0xff, REVERSED_BYTES);
  return ((low << 8) | high) >> (16 - count);
}

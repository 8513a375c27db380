// The deflate format, from RFC 1951.

export const BLOCK_TYPE = { fixed: 1, dynamic: 2 } as const;
export const MIN_MATCH = 3;
export const MAX_MATCH = 258;

/** One alphabet has the bytes, the end of the block, and then the lengths of matches. */
export const END_OF_BLOCK = 256;
export const FIRST_LENGTH_SYMBOL = 257;
export const LITERAL_SYMBOLS = 288;
export const DISTANCE_SYMBOLS = 30;
export const MAX_CODE_BITS = 15;

/** By symbol, how many bits follow it. Each symbol's range of values starts where the one before ends. */
export const LENGTH_EXTRA_BITS: readonly number[] = [
  0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 4, 5, 5, 5, 5,
];
/** This length has a symbol of its own, after those above. */
export const MAX_MATCH_SYMBOL = 285;
export const distanceExtraBits = (symbol: number): number => Math.max(0, (symbol >> 1) - 1);

export const FIXED_DISTANCE_BITS = 5;
export function fixedLiteralBits(symbol: number): number {
  if (symbol < 144) return 8;
  if (symbol < 256) return 9;
  return symbol < 280 ? 7 : 8;
}

/** A dynamic block starts with the lengths of its codes, in a third code. This is the order of that one's own lengths. */
export const HEADER_ORDER: readonly number[] = [
  16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15,
];
export const MAX_HEADER_CODE_BITS = 7;
/** The widths of the header's fields, and the least value of each count. */
export const HEADER = {
  countBits: 5,
  orderBits: 4,
  lengthBits: 3,
  leastDistances: 1,
  leastOrder: 4,
} as const;
/** The header's symbols for runs: of the length before, of a few zeros, and of many. */
export const RUNS = {
  repeat: { symbol: 16, least: 3, most: 6, extraBits: 2 },
  fewZeros: { symbol: 17, least: 3, most: 10, extraBits: 3 },
  manyZeros: { symbol: 18, least: 11, most: 138, extraBits: 7 },
} as const;

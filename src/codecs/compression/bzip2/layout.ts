/**
 * The bzip2 format. After `BZh` and a digit, nothing is aligned to bytes, and the high bit comes first. A block is:
 *
 *   marker  CRC  randomized  origin  bytes in use  table count  selectors  code lengths  symbols
 *
 * The stream ends with another marker, and a CRC made from those of its blocks.
 */
export const METHOD = 'bzip2';
/** Each marker has 48 bits, given here in halves. */
export const BLOCK_MARKER = [0x314159, 0x265359] as const;
export const END_MARKER = [0x177245, 0x385090] as const;
export const MARKER_HALF_BITS = 24;
export const MAGIC_BITS = 24;
/** The digit in the header, times this, is the size of the largest block. */
export const BLOCK_SIZE_UNIT = 100_000;
export const ORIGIN_BITS = 24;
export const TABLE_COUNT_BITS = 3;
export const SELECTOR_COUNT_BITS = 15;
export const FIRST_LENGTH_BITS = 5;
export const MIN_TABLES = 2;
export const MAX_TABLES = 6;
export const MAX_CODE_LENGTH = 20;
/** Each selector picks the Huffman table for this many symbols. */
export const SYMBOLS_PER_SELECTOR = 50;
/** The symbols 0 and 1 are the digits of a run's length. */
export const RUN_SYMBOLS = 2;
/** After this many equal bytes, the next one counts further copies. */
export const RUN_THRESHOLD = 4;
export const MAX_EXTRA_COPIES = 255;

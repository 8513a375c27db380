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

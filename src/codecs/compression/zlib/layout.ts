import { checkExpansion, corruptData, ENDS_EARLY, TOO_LONG, TOO_SHORT } from '../unpacking.js';

export const METHOD = 'zlib';

/** The level that Linux and mkfs.jffs2 use. */
export const LEVEL = 3;
/** Small tables are quicker to set up, which is much of the cost of packing one page. */
export const MEM_LEVEL = 6;
const SMALL_WINDOW_BITS = 13;
export const MAX_WINDOW_BITS = 15;

// The header, from RFC 1950.
export const HEADER_SIZE = 2;
const METHOD_MASK = 0x0f;
export const DEFLATE_METHOD = 8;
const WINDOW_SHIFT = 4;
const MIN_WINDOW_BITS = 8;
const PRESET_DICTIONARY_FLAG = 0x20;
const HEADER_CHECK_DIVISOR = 31;
/** For a window of 8 KiB, and a quick level. */
export const SMALL_WINDOW_HEADER: Uint8Array = Uint8Array.of(0x58, 0x47);
export const ADLER_SIZE = 4;

/** Two bits can stand for a match of 258 bytes. */
const MAX_EXPANSION = 1032;

export function windowBitsFor(inputLength: number): number {
  return inputLength <= 1 << SMALL_WINDOW_BITS ? SMALL_WINDOW_BITS : MAX_WINDOW_BITS;
}

/** Enough for any input: nine bits a byte, the block headers, and the wrapper. */
export function maxPackedLength(inputLength: number): number {
  return inputLength + Math.ceil(inputLength / 4) + 64;
}

/** What follows a valid header. Like Linux, our decoders inflate this raw and ignore the Adler-32. */
export function deflateStreamOf(input: Uint8Array, size: number): Uint8Array {
  if (input.length <= HEADER_SIZE) throw corruptData(METHOD, ENDS_EARLY);
  const methodAndWindow = input[0];
  const flags = input[1];
  const isValid =
    (methodAndWindow & METHOD_MASK) === DEFLATE_METHOD &&
    (methodAndWindow >> WINDOW_SHIFT) + MIN_WINDOW_BITS <= MAX_WINDOW_BITS &&
    (flags & PRESET_DICTIONARY_FLAG) === 0 &&
    ((methodAndWindow << 8) | flags) % HEADER_CHECK_DIVISOR === 0;
  if (!isValid) throw corruptData(METHOD, 'has an invalid header');
  checkExpansion(METHOD, input, size, MAX_EXPANSION);
  return input.subarray(HEADER_SIZE);
}

export function checkInflatedLength(length: number, size: number): void {
  if (length !== size) throw corruptData(METHOD, length < size ? TOO_SHORT : TOO_LONG);
}

// The Hamming code of Linux's software ECC and of SmartMedia. It corrects one flipped bit and detects two.
//
// Each of the 2048 bits of a step has an address of 11 bits: 8 for its byte (the line) and 3 within the byte (the
// column). For each address bit the code holds a pair of parities, one of the data bits where it is set and one of
// those where it is clear. A single flip changes exactly one parity of every pair, and so spells out its own address.
import { bitCount } from '../../base/numbers.js';

/** A code of 3 bytes protects 256. */
export const HAMMING_STEP = 256;
export const HAMMING_BYTES = 3;

const PARITY = Uint8Array.from({ length: 256 }, (_, byte) => bitCount(byte) & 1);
const COLUMN_MASKS = [0x55, 0xaa, 0x33, 0xcc, 0x0f, 0xf0];
/** Six parities of a byte: for each bit of a bit's number, where it is clear and where it is set. */
export const COLUMN_PARITY: Uint8Array = Uint8Array.from({ length: 256 }, (_, byte) =>
  COLUMN_MASKS.reduce((bits, mask, index) => bits | (PARITY[byte & mask] << index), 0),
);
/** Moves bit k to bit 2k. */
const SPREAD = Uint16Array.from({ length: 256 }, (_, byte) => Number.parseInt(byte.toString(2), 4));

const CODE_MASK = 0xffffff;
/** The lower bit of each of the eleven parity pairs. */
const PAIR_MASK = 0x555554;

/** The code of 256 bytes from `at`: sixteen line parities, six column parities and two spare bits, inverted. */
export function hammingCode(data: Uint8Array, at: number): number {
  let allBytes = 0;
  let oddLines = 0;
  for (let index = 0; index < HAMMING_STEP; index++) {
    const byte = data[at + index];
    allBytes ^= byte;
    oddLines ^= index & -PARITY[byte];
  }
  const evenLines = PARITY[allBytes] ? oddLines ^ 0xff : oddLines;
  const lines = (SPREAD[oddLines] << 1) | SPREAD[evenLines];
  return ~((lines << 8) | (COLUMN_PARITY[allBytes] << 2)) & CODE_MASK;
}

/** The bits at odd positions of `pairs`, packed together. */
export function upperBitsOfPairs(pairs: number): number {
  let packed = 0;
  for (let bit = 0; pairs >>> (2 * bit) !== 0; bit++) packed |= ((pairs >>> (2 * bit + 1)) & 1) << bit;
  return packed;
}

export type HammingVerdict = 'code-flipped' | 'uncorrectable' | { byte: number; bit: number };

/** What explains a nonzero difference between the stored code and the computed one. */
export function explainHamming(difference: number): HammingVerdict {
  if (((difference ^ (difference >>> 1)) & PAIR_MASK) === PAIR_MASK) {
    return { byte: upperBitsOfPairs(difference >>> 8), bit: upperBitsOfPairs((difference & 0xff) >>> 2) };
  }
  return bitCount(difference) === 1 ? 'code-flipped' : 'uncorrectable';
}

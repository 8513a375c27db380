import { crc32c } from '../../../codecs/checksums/crc32c.js';
import { DOUBLE_WORD, LE, WORD } from '../layout.js';

interface Span {
  offset: number;
  size: number;
}

const ZEROS = new Uint8Array(WORD.size);

/** The CRC of `bytes` with these fields, which are in order and at most a word long, taken as zero. */
export function crcWithout(bytes: Uint8Array, seed: number, ...fields: Span[]): number {
  let crc = seed;
  let at = 0;
  for (const { offset, size } of fields) {
    crc = crc32c(ZEROS.subarray(0, size), crc32c(bytes.subarray(at, offset), crc));
    at = offset + size;
  }
  return crc32c(bytes.subarray(at), crc);
}

const wordBytes = new Uint8Array(WORD.size);

export function crcOfWord(value: number, seed: number): number {
  WORD.set('value', wordBytes, LE, value);
  return crc32c(wordBytes, seed);
}

export const crcOfBlockNumber = (value: number, seed: number): number =>
  crc32c(DOUBLE_WORD.encode(LE, { value }), seed);

import { createRequire } from 'node:module';
import CRC32 from 'crc-32';

const POLYNOMIAL = 0xedb88320;
/** Below this length the call into native code costs more than it saves. */
const NATIVE_FROM = 256;
/** Loading zlib takes as long as this many bytes do without it. */
const BEFORE_LOADING = 2 ** 18;
let summed = 0;
/** Before Node 20.15 it has no CRC. */
let zlib: Partial<typeof import('node:zlib')> | undefined;

/** Linux's `crc32_le`: the reflected CRC-32 with no inversion before or after. */
export function crc32(bytes: Uint8Array, seed = 0): number {
  if (!zlib) summed += bytes.length;
  if (bytes.length >= NATIVE_FROM && summed > BEFORE_LOADING) {
    zlib ??= createRequire(import.meta.url)('node:zlib');
    if (zlib?.crc32) return ~zlib.crc32(bytes, ~seed >>> 0) >>> 0;
  }
  return ~CRC32.buf(bytes, ~seed) >>> 0;
}

/** Undoes one bit of the CRC's shift register. */
function stepBack(register: number): number {
  return register < 0 ? ((register ^ POLYNOMIAL) << 1) | 1 : register << 1;
}

/** The index of the one bit of `bytes` whose flip would make their CRC `stored`, if there is one. */
export function findFlippedBit(bytes: Uint8Array, stored: number): number | undefined {
  let register = crc32(bytes) ^ stored;
  for (let bit = bytes.length * 8 - 1; bit >= 0; bit--) {
    register = stepBack(register);
    if (register === 1) return bit;
  }
  return undefined;
}

/** What to XOR onto the last `count` bytes (at most 4) to make the CRC `stored`, if anything does. */
export function findTailDifference(bytes: Uint8Array, stored: number, count: number): number[] | undefined {
  let register = crc32(bytes) ^ stored;
  for (let bit = 0; bit < count * 8; bit++) register = stepBack(register);
  if (count < 4 && register >>> (count * 8) !== 0) return undefined;
  return Array.from({ length: count }, (_, index) => (register >>> (index * 8)) & 0xff);
}

import CRC32 from 'crc-32';
import { host } from '../../base/host.js';

const POLYNOMIAL = 0xedb88320;

/** The package inverts before and after, as zlib does, so we undo both. */
export function portableCrc32(bytes: Uint8Array, seed: number): number {
  return ~CRC32.buf(bytes, ~seed) >>> 0;
}

/** Linux's `crc32_le`: the reflected CRC-32 with no inversion before or after. */
export function crc32(bytes: Uint8Array, seed = 0): number {
  return host.crc32 ? host.crc32(bytes, seed) : portableCrc32(bytes, seed);
}

/** What each value of the register's low byte adds to the register when it is shifted out. */
let byteSteps: Int32Array | undefined;

function loadByteSteps(): Int32Array {
  byteSteps ??= Int32Array.from({ length: 256 }, (_, byte) => portableCrc32(Uint8Array.of(byte), 0));
  return byteSteps;
}

/** As `crc32`, for so few bytes that making a view of them would cost more than summing them. */
export function shortCrc32(bytes: Uint8Array, start: number, end: number): number {
  const steps = loadByteSteps();
  let register = 0;
  for (let at = start; at < end; at++) register = steps[(register ^ bytes[at]) & 0xff] ^ (register >>> 8);
  return register >>> 0;
}

/** Each start of `bytes` whose CRC, inverted before and after as in zlib, is one of two values. Shortest first. */
export function prefixesWithCrc(
  bytes: Uint8Array,
  one: number,
  other: number,
): { length: number; crc: number }[] {
  const steps = loadByteSteps();
  const found: { length: number; crc: number }[] = [];
  let register = -1;
  for (let at = 0; at < bytes.length; at++) {
    register = steps[(register ^ bytes[at]) & 0xff] ^ (register >>> 8);
    if (register === ~one || register === ~other) found.push({ length: at + 1, crc: ~register >>> 0 });
  }
  return found;
}

/** The CRC-32 of zlib, zip and xz, which inverts before and after. `previous` is the result for the bytes before. */
export function zlibCrc32(bytes: Uint8Array, previous = 0): number {
  return ~crc32(bytes, ~previous >>> 0) >>> 0;
}

// Locating damage from a CRC. A CRC is linear: the XOR of the computed and the stored value is the CRC of the error
// pattern alone, whatever the data. Each step of the shift register can also be undone. So we run that difference
// backwards, one step for each bit from the end of the data. If one bit was flipped, the register holds just 1 when we
// reach that bit. If only the last few bytes are wrong, it holds their error pattern once we have passed them.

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

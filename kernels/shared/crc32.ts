// Linux's `crc32_le` from a seed of 0: the reflected CRC-32 with no inversion before or after.
//
// WebAssembly has no carry-less multiplication, and tables take about a cycle for each byte. So long data is first
// shortened by XOR alone. The polynomial x^300 + x^155 + x^117 + x^89 + 1 is a multiple of the CRC's, and so is its
// eighth power, in which each exponent counts bytes. Adding a multiple changes no CRC. So a byte can be removed by
// XORing it onto those that lie 145, 183, 211 and 300 further on. Doing that from the front, a vector at a time, leaves
// zeros, which add nothing to the CRC, and about 300 bytes for the tables.
import { get, set } from './arrays';

const POLYNOMIAL: u32 = 0xedb88320;
const REACH: usize = 300;
const VECTOR: usize = 16;
/** `REACH` in whole vectors, and one more for what is left over when the data is cut into vectors. */
const MARGIN: usize = 320;

const TABLE_BYTES: usize = 4 * 256;
/** Table n has the CRC of each byte when n zeros follow it. */
const TABLES = memory.data(8 * <i32>TABLE_BYTES, 16);
const REMAINDER = memory.data(<i32>MARGIN, 16);

// @inline
function lookUp(zeros: usize, byte: u32): u32 {
  return load<u32>(TABLES + zeros * TABLE_BYTES + ((byte & 0xff) << 2));
}

function fillTables(): void {
  for (let byte: u32 = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
    set(TABLES, byte, crc);
  }
  for (let index: u32 = 256; index < 8 * 256; index++) {
    const shorter = get(TABLES, index - 256);
    set(TABLES, index, (shorter >> 8) ^ lookUp(0, shorter));
  }
}

fillTables();

/** The CRC of four bytes that `zeros` more follow. */
// @inline
function lookUpWord(zeros: usize, word: u32): u32 {
  const low = lookUp(zeros + 3, word) ^ lookUp(zeros + 2, word >> 8);
  return low ^ lookUp(zeros + 1, word >> 16) ^ lookUp(zeros, word >> 24);
}

export function crcByTables(start: usize, length: usize): u32 {
  const end = start + length;
  let crc: u32 = 0;
  let at = start;
  for (; at + 8 <= end; at += 8) crc = lookUpWord(0, load<u32>(at, 4)) ^ lookUpWord(4, load<u32>(at) ^ crc);
  for (; at < end; at++) crc = (crc >> 8) ^ lookUp(0, crc ^ load<u8>(at));
  return crc;
}

/** What removing earlier bytes adds to a vector. `behind` is where the bytes `REACH` before it were when removed. */
// @inline
function carried(behind: usize): v128 {
  const far = v128.xor(v128.load(behind), v128.load(behind, 89));
  return v128.xor(far, v128.xor(v128.load(behind, 117), v128.load(behind, 155)));
}

// @inline
function clearMargin(start: usize): void {
  for (let at = start; at < start + MARGIN; at += VECTOR) v128.store(at, i32x4.splat(0));
}

/** It overwrites up to `length` + 1 KiB at `scratch`, and may read a vector past the data. */
export function crc32(start: usize, length: usize, scratch: usize): u32 {
  if (length < REACH + 4 * VECTOR) return crcByTables(start, length);
  const removed = scratch + MARGIN;
  const count = (length - REACH) & ~(VECTOR - 1);
  clearMargin(scratch);
  for (let at: usize = 0; at < count; at += VECTOR)
    v128.store(removed + at, v128.xor(v128.load(start + at), carried(removed + at - REACH)));
  clearMargin(removed + count);
  for (let at = count; at < length; at += VECTOR)
    v128.store(REMAINDER + at - count, v128.xor(v128.load(start + at), carried(removed + at - REACH)));
  return crcByTables(REMAINDER, length - count);
}

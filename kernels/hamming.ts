// Writes and checks the Hamming codes of runs of NAND pages. src/mtd/chip/hamming.ts explains the code, and is the
// plain version. src/mtd/chip/ecc/hamming-kernel.ts is the caller.

/** A row of the table of steps. All four are offsets in a page. */
@unmanaged
class Step {
  data: u32;
  high: u32;
  middle: u32;
  low: u32;
}

const STEP_ROW = offsetof<Step>();

/** The XOR of a vector's two halves, which has the parity of the whole. */
function fold(vector: v128): u64 {
  return i64x2.extract_lane(vector, 0) ^ i64x2.extract_lane(vector, 1);
}

function parity(bits: u64): u32 {
  return <u32>popcnt(bits) & 1;
}

/**
 * The code of the 256 bytes at `at`.
 *
 * For each bit of a data bit's address, it needs the parity of the data bits whose address has it set. The step is 16
 * vectors, so the top four address bits number a vector, and their parities are those of XORs of whole vectors. The
 * other seven select bits within a vector, so they come from the XOR of all 16, through masks.
 */
function codeOf(at: usize): u32 {
  let all = i64x2.splat(0);
  let with16 = all;
  let with32 = all;
  let with64 = all;
  let with128 = all;
  for (let offset: usize = 0; offset < 256; offset += 64) {
    const second = v128.load(at + offset, 16);
    const fourth = v128.load(at + offset, 48);
    const upperTwo = v128.xor(v128.load(at + offset, 32), fourth);
    const allFour = v128.xor(v128.xor(v128.load(at + offset), second), upperTwo);
    all = v128.xor(all, allFour);
    with16 = v128.xor(with16, v128.xor(second, fourth));
    with32 = v128.xor(with32, upperTwo);
    if (offset & 64) with64 = v128.xor(with64, allFour);
    if (offset & 128) with128 = v128.xor(with128, allFour);
  }
  const word = fold(all);
  const whereSet =
    (parity(fold(with128)) << 23) |
    (parity(fold(with64)) << 21) |
    (parity(fold(with32)) << 19) |
    (parity(fold(with16)) << 17) |
    (parity(i64x2.extract_lane(all, 1)) << 15) |
    (parity(word & 0xffffffff00000000) << 13) |
    (parity(word & 0xffff0000ffff0000) << 11) |
    (parity(word & 0xff00ff00ff00ff00) << 9) |
    (parity(word & 0xf0f0f0f0f0f0f0f0) << 7) |
    (parity(word & 0xcccccccccccccccc) << 5) |
    (parity(word & 0xaaaaaaaaaaaaaaaa) << 3);
  // The two parities of a pair add up to that of the whole step.
  const whereClear = (whereSet >> 1) ^ (parity(word) * 0x555554);
  return ~(whereSet | whereClear) & 0xffffff;
}

/** Writes the codes of the pages from `pages` up to `end`. */
export function addCodes(pages: usize, end: usize, stride: usize, steps: usize, stepCount: usize): void {
  for (let page = pages; page < end; page += stride) {
    for (let index: usize = 0; index < stepCount; index++) {
      const step = changetype<Step>(steps + index * STEP_ROW);
      const code = codeOf(page + step.data);
      store<u8>(page + step.high, code >> 16);
      store<u8>(page + step.middle, code >> 8);
      store<u8>(page + step.low, code);
    }
  }
}

/** How many pages come before the first in which a code does not match. */
export function countClean(pages: usize, end: usize, stride: usize, steps: usize, stepCount: usize): u32 {
  let count: u32 = 0;
  for (let page = pages; page < end; page += stride) {
    for (let index: usize = 0; index < stepCount; index++) {
      const step = changetype<Step>(steps + index * STEP_ROW);
      const high = <u32>load<u8>(page + step.high);
      const middle = <u32>load<u8>(page + step.middle);
      const low = <u32>load<u8>(page + step.low);
      if (codeOf(page + step.data) !== ((high << 16) | (middle << 8) | low)) return count;
    }
    count++;
  }
  return count;
}

export function firstFreeAddress(): usize {
  return __heap_base;
}

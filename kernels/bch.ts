// The division loop of strong BCH codes. src/codecs/ecc/bch-divider.ts explains it, and has the plain version as
// `divideWide`. src/codecs/ecc/bch-kernel.ts is the caller.

const ROWS: usize = 256;

/**
 * Divides the words from `message` up to `end`. A row of the table has `rowSize` bytes, in whole vectors. The register
 * starts out zero, and is a vector longer than a row.
 */
export function divide(table: usize, rowSize: usize, register: usize, message: usize, end: usize): void {
  for (let at = message; at < end; at += 4) {
    const word = <usize>(load<u32>(register) ^ load<u32>(at));
    const a = table + (3 * ROWS + (word & 0xff)) * rowSize;
    const b = table + (2 * ROWS + ((word >> 8) & 0xff)) * rowSize;
    const c = table + (ROWS + ((word >> 16) & 0xff)) * rowSize;
    const d = table + (word >> 24) * rowSize;
    for (let offset: usize = 0; offset < rowSize; offset += 16) {
      const movedDown = i32x4.shuffle(
        v128.load(register + offset),
        v128.load(register + offset, 16),
        1,
        2,
        3,
        4,
      );
      const firstRows = v128.xor(v128.load(a + offset), v128.load(b + offset));
      const lastRows = v128.xor(v128.load(c + offset), v128.load(d + offset));
      v128.store(register + offset, v128.xor(movedDown, v128.xor(firstRows, lastRows)));
    }
  }
}

export function firstFreeAddress(): usize {
  return __heap_base;
}

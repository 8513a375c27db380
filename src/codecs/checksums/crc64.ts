// The CRC-64 of xz (ECMA-182, reflected). The register is held as two 32-bit halves, and takes four bytes at a step.
const POLYNOMIAL_HIGH = 0xc96c5795;
const POLYNOMIAL_LOW = 0xd7870f42;
const STEP = 4;

/** Entry `256 * n + value` is the register, low half first, after that byte and n zero bytes. */
let tables: Int32Array | undefined;

function makeTables(): Int32Array {
  const made = new Int32Array(2 * 256 * STEP);
  for (let value = 0; value < 256; value++) {
    let low = value;
    let high = 0;
    for (let table = 0; table < STEP; table++) {
      for (let bit = 0; bit < 8; bit++) {
        const mask = -(low & 1);
        low = ((low >>> 1) | (high << 31)) ^ (POLYNOMIAL_LOW & mask);
        high = (high >>> 1) ^ (POLYNOMIAL_HIGH & mask);
      }
      made.set([low, high], 2 * (256 * table + value));
    }
  }
  return made;
}

export class Crc64 {
  private low = -1;
  private high = -1;

  update(bytes: Uint8Array): this {
    tables ??= makeTables();
    const table = tables;
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let { low, high } = this;
    let at = 0;
    for (; at + STEP <= bytes.length; at += STEP) {
      const word = low ^ view.getInt32(at, true);
      const first = 2 * (768 + (word & 0xff));
      const second = 2 * (512 + ((word >>> 8) & 0xff));
      const third = 2 * (256 + ((word >>> 16) & 0xff));
      const fourth = 2 * (word >>> 24);
      low = high ^ table[first] ^ table[second] ^ table[third] ^ table[fourth];
      high = table[first + 1] ^ table[second + 1] ^ table[third + 1] ^ table[fourth + 1];
    }
    for (; at < bytes.length; at++) {
      const entry = 2 * ((low ^ bytes[at]) & 0xff);
      low = ((low >>> 8) | (high << 24)) ^ table[entry];
      high = (high >>> 8) ^ table[entry + 1];
    }
    this.low = low;
    this.high = high;
    return this;
  }

  /** Little-endian. */
  digest(): Uint8Array {
    const view = new DataView(new ArrayBuffer(8));
    view.setInt32(0, ~this.low, true);
    view.setInt32(4, ~this.high, true);
    return new Uint8Array(view.buffer);
  }
}

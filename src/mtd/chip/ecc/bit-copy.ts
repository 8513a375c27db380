// Copies bits between scattered ranges of one buffer and an unbroken stretch of another.
import type { Range } from '../../../base/numbers.js';
import { type BitOrder, bitMask } from '../../../codecs/ecc/bch-divider.js';

/** Below this many bytes, a loop is quicker than making a view to copy from. */
const SHORT_COPY = 24;

/** All three count bits. */
interface Run {
  scattered: number;
  packed: number;
  length: number;
}

export class BitCopier {
  /** How many bits the ranges hold. */
  readonly length: number;
  private readonly order: BitOrder;
  private readonly runs: Run[] = [];

  constructor(ranges: readonly Range[], order: BitOrder) {
    this.order = order;
    let packed = 0;
    for (const { start, end } of ranges) {
      this.runs.push({ scattered: 8 * start, packed, length: 8 * (end - start) });
      packed += 8 * (end - start);
    }
    this.length = packed;
  }

  /** `base` is a byte offset in both buffers. */
  gather(scattered: Uint8Array, packed: Uint8Array, base = 0): void {
    for (const run of this.runs)
      this.copy(scattered, 8 * base + run.scattered, packed, 8 * base + run.packed, run.length);
  }

  scatter(packed: Uint8Array, scattered: Uint8Array): void {
    for (const run of this.runs) this.copy(packed, run.packed, scattered, run.scattered, run.length);
  }

  /** Where a bit of the stretch lies among the ranges. */
  scatteredPosition(packed: number): number {
    const run = this.runs.findLast((each) => each.packed <= packed) ?? this.runs[0];
    return run.scattered + packed - run.packed;
  }

  /** Single bits up to a byte boundary of the target, then whole bytes, then single bits again. */
  private copy(source: Uint8Array, from: number, target: Uint8Array, to: number, length: number): void {
    const head = Math.min(length, -to & 7);
    const count = (length - head) >> 3;
    const done = head + 8 * count;
    if (head > 0) this.copySingly(source, from, target, to, head);
    this.copyBytes(source, from + head, target, (to + head) >> 3, count);
    if (done < length) this.copySingly(source, from + done, target, to + done, length - done);
  }

  private copyBytes(
    source: Uint8Array,
    fromBit: number,
    target: Uint8Array,
    to: number,
    count: number,
  ): void {
    const from = fromBit >> 3;
    const shift = fromBit & 7;
    if (shift === 0 && count >= SHORT_COPY) target.set(source.subarray(from, from + count), to);
    else if (shift === 0) for (let n = 0; n < count; n++) target[to + n] = source[from + n];
    else if (this.order === 'lsb')
      for (let n = 0; n < count; n++)
        target[to + n] = (source[from + n] | (source[from + n + 1] << 8)) >> shift;
    else
      for (let n = 0; n < count; n++)
        target[to + n] = ((source[from + n] << 8) | source[from + n + 1]) >> (8 - shift);
  }

  private copySingly(source: Uint8Array, from: number, target: Uint8Array, to: number, length: number): void {
    for (let n = 0; n < length; n++) {
      const mask = bitMask(to + n, this.order);
      if (source[(from + n) >> 3] & bitMask(from + n, this.order)) target[(to + n) >> 3] |= mask;
      else target[(to + n) >> 3] &= ~mask;
    }
  }
}

import { setBit, testBit } from '../structures/bitmap.js';

/** How many numbers one bitmap covers. */
const CHUNK = 1 << 15;

/** The block or inode numbers that are in use. It takes memory only for the ranges that have members. */
export class Claims {
  private readonly chunks = new Map<number, Uint8Array>();

  /** Returns the first of the blocks that was claimed already, if any. */
  add(start: number, count: number): number | undefined {
    let taken: number | undefined;
    for (let block = start; block < start + count; ) {
      const index = Math.floor(block / CHUNK);
      const chunk = this.chunks.get(index) ?? new Uint8Array(CHUNK / 8);
      this.chunks.set(index, chunk);
      for (const end = Math.min(start + count, (index + 1) * CHUNK); block < end; block++) {
        if (testBit(chunk, block - index * CHUNK)) taken ??= block;
        setBit(chunk, block - index * CHUNK, true);
      }
    }
    return taken;
  }

  has(number: number): boolean {
    const chunk = this.chunks.get(Math.floor(number / CHUNK));
    return chunk !== undefined && testBit(chunk, number % CHUNK);
  }

  /** Copies the members from `start` to `end` into a bitmap, in which each bit stands for `unit` numbers. */
  copyTo(map: Uint8Array, start: number, end: number, unit: number): void {
    for (let index = Math.floor(start / CHUNK); index * CHUNK < end; index++) {
      const chunk = this.chunks.get(index);
      const base = index * CHUNK;
      for (let bit = Math.max(0, start - base); chunk && bit < Math.min(CHUNK, end - base); bit++) {
        // Skip a byte with no members at once.
        if (chunk[bit >> 3] === 0) bit |= 7;
        else if (testBit(chunk, bit)) setBit(map, Math.floor((base + bit - start) / unit), true);
      }
    }
  }
}

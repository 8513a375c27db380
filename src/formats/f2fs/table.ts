import { copyOf, isFilled } from '../../base/bytes.js';
import type { Disk } from '../../mtd/disk.js';
import { setBit, testBit } from './bits.js';
import { type Journal, journalCapacity } from './summary.js';

export interface TableLayout {
  entrySize: number;
  count: number;
  /** Which of its two places holds each block. */
  bitmap: Uint8Array;
  placeOf(block: number, second: boolean): number;
}

/**
 * The NAT or the SIT: entries in blocks that each have two places, so that writing never touches what the
 * last checkpoint uses. The latest changes stay in that checkpoint's journal while they fit.
 */
export class Table {
  readonly layout: TableLayout;
  readonly perBlock: number;
  /** The journal's entries, and every change since. */
  private readonly recent: Journal;
  private readonly disk: Disk;
  /** The blocks on disk are not to be believed. */
  private isDiscarded = false;

  constructor(disk: Disk, layout: TableLayout, journal: Journal) {
    this.disk = disk;
    this.layout = layout;
    this.perBlock = Math.floor(disk.blockSize / layout.entrySize);
    this.recent = new Map([...journal].filter(([key]) => key < layout.count));
  }

  addressOf(key: number): number {
    const block = Math.floor(key / this.perBlock);
    return this.layout.placeOf(block, testBit(this.layout.bitmap, block));
  }

  get(key: number): Uint8Array {
    const at = (key % this.perBlock) * this.layout.entrySize;
    return this.recent.get(key) ?? this.blockOf(key).subarray(at, at + this.layout.entrySize);
  }

  set(key: number, entry: Uint8Array): void {
    this.recent.set(key, entry);
  }

  /** The keys whose entry is not all zeros, and perhaps some others, in no set order. */
  *usedKeys(): Generator<number> {
    yield* this.recent.keys();
    for (let first = 0; first < this.layout.count; first += this.perBlock) {
      if (isFilled(this.blockOf(first), 0)) continue;
      for (let key = first; key < Math.min(this.layout.count, first + this.perBlock); key++)
        if (!this.recent.has(key)) yield key;
    }
  }

  /** Starts from an empty table. */
  discard(): void {
    this.isDiscarded = true;
    this.recent.clear();
  }

  /** Writes what does not fit the journal, and returns the journal for the next checkpoint. */
  commit(useJournal: boolean): Journal {
    const { disk, recent, perBlock } = this;
    const { entrySize, bitmap, count } = this.layout;
    if (useJournal && !this.isDiscarded && recent.size <= journalCapacity(disk.blockSize, entrySize))
      return recent;
    const blocks = new Map<number, Uint8Array>();
    for (let first = 0; this.isDiscarded && first < count; first += perBlock) {
      if (!isFilled(disk.read(this.addressOf(first)), 0))
        blocks.set(first / perBlock, new Uint8Array(disk.blockSize));
    }
    for (const [key, entry] of recent) {
      const index = Math.floor(key / perBlock);
      if (!blocks.has(index)) blocks.set(index, copyOf(this.blockOf(key)));
      blocks.get(index)?.set(entry, (key % perBlock) * entrySize);
    }
    for (const [index, block] of blocks) {
      setBit(bitmap, index, !testBit(bitmap, index));
      disk.write(this.addressOf(index * perBlock), block);
    }
    recent.clear();
    this.isDiscarded = false;
    return recent;
  }

  private blockOf(key: number): Uint8Array {
    return this.isDiscarded ? new Uint8Array(this.disk.blockSize) : this.disk.read(this.addressOf(key));
  }
}

import { copyOf, isFilled, lengthWithoutFill } from '../../../base/bytes.js';
import type { Range } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { setBit, testBit } from './bits.js';
import type { Journal } from './summary.js';

const CACHED_BLOCKS = 1024;

interface TableLayout {
  entrySize: number;
  count: number;
  journalCapacity: number;
  /** The checkpoint's version bitmap: for each block, whether its second copy is the current one. */
  bitmap: Uint8Array;
  blockAddress(block: number, second: boolean): number;
}

/**
 * The storage of the NAT or the SIT.
 *
 * Each block of the table has two copies, and a bitmap in the checkpoint says which is current. A changed block is
 * written to its other copy, so the last checkpoint's table stays whole until the next checkpoint flips the bit.
 * A few changed entries need no block at all: they go in the checkpoint's journal, which overrides the table.
 */
export class Table {
  private readonly layout: TableLayout;
  private readonly perBlock: number;
  /** The journal's entries, and every change since. */
  private readonly recent: Journal;
  private readonly disk: Disk;
  private readonly blocks = new Map<number, Uint8Array>();
  /** The blocks on disk are ignored, as if they held zeros. */
  private isDiscarded = false;
  /** Kept until the blocks change, since finding them reads the whole table. */
  private storedKeys?: Range[];

  constructor(disk: Disk, layout: TableLayout, journal: Journal) {
    this.disk = disk;
    this.layout = layout;
    this.perBlock = Math.floor(disk.blockSize / layout.entrySize);
    this.recent = new Map([...journal].filter(([key]) => key < layout.count));
  }

  addressOf(key: number): number {
    const block = Math.floor(key / this.perBlock);
    return this.layout.blockAddress(block, testBit(this.layout.bitmap, block));
  }

  read<Entry>(key: number, parse: (bytes: Uint8Array, at: number) => Entry): Entry {
    const entry = this.recent.get(key);
    return entry ? parse(entry, 0) : this.readStored(key, parse);
  }

  /** The entry in the table's own block, whatever the journal says. */
  readStored<Entry>(key: number, parse: (bytes: Uint8Array, at: number) => Entry): Entry {
    return parse(this.blockOf(key), (key % this.perBlock) * this.layout.entrySize);
  }

  journalKeys(): number[] {
    return [...this.recent.keys()];
  }

  set(key: number, entry: Uint8Array): void {
    this.recent.set(key, entry);
  }

  /** The keys whose entry is not all zeros, and perhaps some others, in no set order. */
  usedKeys(except?: { has(key: number): boolean }): number[] {
    const { recent } = this;
    const keys = [...recent.keys()].filter((key) => !except?.has(key));
    if (this.isDiscarded) return keys;
    this.storedKeys ??= this.findStoredKeys();
    for (const { start, end } of this.storedKeys)
      for (let key = start; key < end; key++) if (!except?.has(key) && !recent.has(key)) keys.push(key);
    return keys;
  }

  /** Starts from an empty table. */
  discard(): void {
    this.isDiscarded = true;
    this.recent.clear();
    this.blocks.clear();
  }

  /** Writes what does not fit the journal, and returns the journal for the next checkpoint. */
  commit(useJournal: boolean): Journal {
    const { disk, recent, perBlock } = this;
    const { entrySize, bitmap, count, journalCapacity } = this.layout;
    if (useJournal && !this.isDiscarded && recent.size <= journalCapacity) return recent;
    const blocks = new Map<number, Uint8Array>();
    for (let first = 0; this.isDiscarded && first < count; first += perBlock) {
      if (!isFilled(disk.peek(this.addressOf(first)), 0))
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
    this.blocks.clear();
    this.storedKeys = undefined;
    this.isDiscarded = false;
    return recent;
  }

  /** For each block that is not all zeros, the keys up to its last entry. */
  private findStoredKeys(): Range[] {
    const { disk, perBlock } = this;
    const { count, entrySize } = this.layout;
    const ranges: Range[] = [];
    for (let start = 0; start < count; start += perBlock) {
      const block = disk.peek(this.addressOf(start));
      if (isFilled(block, 0)) continue;
      const used = Math.ceil(lengthWithoutFill(block, 0) / entrySize);
      ranges.push({ start, end: Math.min(count, start + Math.min(perBlock, used)) });
    }
    return ranges;
  }

  private blockOf(key: number): Uint8Array {
    const { disk, blocks } = this;
    const index = Math.floor(key / this.perBlock);
    let block = blocks.get(index);
    if (!block) {
      if (blocks.size >= CACHED_BLOCKS) blocks.clear();
      block = this.isDiscarded ? new Uint8Array(disk.blockSize) : copyOf(disk.peek(this.addressOf(key)));
      blocks.set(index, block);
    }
    return block;
  }
}

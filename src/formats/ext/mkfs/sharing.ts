// With `shared_blocks`, a block of file data is stored once, however many files have it, as Android's e2fsdroid does.
//
// A hash table by CRC-32 finds the earlier blocks that may be equal, and the disk has the last word. The table takes
// about 18 bytes for each distinct block.
import { isFilled, sameBytes } from '../../../base/bytes.js';
import { crc32 } from '../../../codecs/checksums/crc32.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { MAX_SHARING } from '../structures/filesystem.js';
import type { Inode } from '../structures/inode.js';
import type { Allocator } from '../write/allocator.js';
import { placeRun } from '../write/mapping.js';

const FIRST_SLOTS = 1 << 12;

/** For each CRC, the last block that was stored with it. A slot with no users is empty. */
class BlockTable {
  readonly crcs: Uint32Array;
  readonly blocks: Uint32Array;
  readonly users: Uint8Array;
  private filled = 0;

  constructor(slots: number) {
    this.crcs = new Uint32Array(slots);
    this.blocks = new Uint32Array(slots);
    this.users = new Uint8Array(slots);
  }

  slotOf(crc: number): number {
    const { length } = this.crcs;
    let slot = crc % length;
    while (this.users[slot] > 0 && this.crcs[slot] !== crc) slot = (slot + 1) % length;
    return slot;
  }

  /** Returns the table to use from now on. */
  with(crc: number, block: number, users: number): BlockTable {
    const slot = this.slotOf(crc);
    if (this.users[slot] === 0) this.filled++;
    this.crcs[slot] = crc;
    this.blocks[slot] = block;
    this.users[slot] = users;
    if (this.filled < this.crcs.length * 0.75) return this;
    const larger = new BlockTable(this.crcs.length * 2);
    for (const [each, count] of this.users.entries())
      if (count > 0) larger.with(this.crcs[each], this.blocks[each], count);
    return larger;
  }
}

export class SharingWriter {
  private readonly allocator: Allocator;
  private readonly disk?: Disk;
  private table = new BlockTable(FIRST_SLOTS);

  /** Without a disk it only counts, and takes blocks with the same CRC for equal. */
  constructor(allocator: Allocator, disk?: Disk) {
    this.allocator = allocator;
    this.disk = disk;
  }

  /** `bytes` are whole blocks, `offset` starts one, and the file has nothing from there on. */
  write(inode: Inode, offset: number, bytes: Uint8Array): void {
    const { blockSize } = inode.fs.sb;
    const runs: { logical: number; block: number; count: number; isUnwritten: false }[] = [];
    for (let at = 0; at < bytes.length; at += blockSize) {
      const data = bytes.subarray(at, at + blockSize);
      if (isFilled(data, 0)) continue;
      const logical = (offset + at) / blockSize;
      const block = this.blockFor(data);
      const last = runs.at(-1);
      if (last && last.logical + last.count === logical && last.block + last.count === block) last.count++;
      else runs.push({ logical, block, count: 1, isUnwritten: false });
    }
    for (const run of runs) {
      placeRun(this.allocator, inode, run);
      inode.space += run.count * blockSize;
    }
  }

  private blockFor(data: Uint8Array): number {
    const { table, disk } = this;
    const crc = crc32(data) >>> 0;
    const slot = table.slotOf(crc);
    const users = table.users[slot];
    // With more users, a reader could not tell the image from one that is crafted to take forever.
    if (users > 0 && users < MAX_SHARING && (!disk || sameBytes(disk.peek(table.blocks[slot]), data))) {
      table.users[slot]++;
      return table.blocks[slot];
    }
    const { block } = this.allocator.takeBlocks();
    disk?.write(block, data);
    this.table = table.with(crc, block, 1);
    return block;
  }
}

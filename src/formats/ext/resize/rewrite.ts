// Copies a file system onto an empty disk with another layout.
//
// Data keeps its address unless that lies past the new end or under a new table; then it goes to the first free
// blocks. Bytes are copied as they are, so encrypted files need no key. The bitmaps and every file's map are made
// anew. An inode keeps its number if the new tables reach that far.
import { isFilled } from '../../../base/bytes.js';
import { ExtentMap } from '../../../base/extent-map.js';
import { MIB, type Range } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { INO, RESERVED_INO_FIELDS } from '../layout.js';
import { tableRanges } from '../mkfs/placement.js';
import { addResizeInode } from '../mkfs/reserved.js';
import type { Layout } from '../mkfs/sizing.js';
import { type FlushChanges, finishTables, flushingTo, formatTables } from '../mkfs/tables.js';
import { inodesInUse } from '../read/inodes-in-use.js';
import { type Run, walkMap } from '../read/map.js';
import { emptyOrphanBlock, orphanBlocks } from '../read/orphans.js';
import { writeExtentNode } from '../structures/extent-node.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import { referencesTo, setReferences } from '../structures/xattr.js';
import { Allocator } from '../write/allocator.js';
import { placeRun } from '../write/mapping.js';
import { recountQuotas } from '../write/quotas.js';
import { renumberDirectory, renumberXattrs } from './renumber.js';

/** Divides `data` into the ranges that can stay where they are in this layout, and those that must move. */
function divide(data: readonly Range[], { sb, places }: Layout): { staying: Range[]; moving: Range[] } {
  const blocked = new ExtentMap<true>();
  for (const { start, end } of tableRanges(sb, places)) blocked.set(start, end, true);
  blocked.set(sb.blockCount, Number.MAX_SAFE_INTEGER, true);
  return {
    staying: data.flatMap(({ start, end }) => [...blocked.gaps(start, end)]),
    moving: data.flatMap(({ start, end }) => [...blocked.within(start, end)]),
  };
}

export class Rewriter {
  readonly fs: Filesystem;
  /** The new number of each inode that has one. */
  readonly numbers: Map<number, number> = new Map();
  private readonly old: Filesystem;
  private readonly oldDisk: Disk;
  private readonly disk: Disk;
  private readonly allocator: Allocator;
  private readonly flushChanges: FlushChanges;
  /** By how many blocks each range of data moves. */
  private readonly shifts = new ExtentMap<number>();
  private readonly copiedXattrBlocks = new Set<number>();
  private hasChangedUsage = false;

  /** Writes the tables, and finds a place for all `data`. */
  constructor(old: Filesystem, oldDisk: Disk, disk: Disk, layout: Layout, data: readonly Range[]) {
    this.old = old;
    this.oldDisk = oldDisk;
    this.disk = disk;
    this.flushChanges = flushingTo(disk);
    // A boot loader may lie before the superblock.
    disk.write(0, oldDisk.read(0));
    const { staying, moving } = divide(data, layout);
    this.fs = formatTables(disk, layout, this.flushChanges, staying);
    this.allocator = new Allocator(this.fs);
    for (const { start, end } of staying) this.shifts.set(start, end, 0);
    for (const { start, end } of moving) {
      for (let from = start; from < end; ) {
        const { block, count } = this.allocator.takeBlocks(end - from);
        this.shifts.set(from, from + count, block - from);
        from += count;
      }
    }
  }

  run(): void {
    const { old, fs, allocator } = this;
    const { sb } = fs;
    this.numberInodes();
    this.copyInode(new Inode(old, INO.badBlocks));
    for (const inode of inodesInUse(old)) {
      this.copyInode(inode);
      this.flushChanges(fs);
    }
    if (has(sb, 'resize_inode')) addResizeInode(allocator);
    if (has(sb, 'mmp')) fs.updateSuperblock({ mmpBlock: this.copyBlock(sb.mmpBlock) });
    if (sb.journalIno !== 0) fs.updateSuperblock({ journalMap: new Inode(fs, sb.journalIno).map });
    // The checksums of these blocks cover their addresses.
    for (const block of [...orphanBlocks(fs)]) emptyOrphanBlock(fs, block);
    if (this.hasChangedUsage) recountQuotas(allocator);
    finishTables(fs, this.disk);
  }

  private numberInodes(): void {
    const { old, fs, allocator, numbers } = this;
    const { sb } = fs;
    for (let ino = 1; ino < sb.firstIno; ino++) allocator.markInode(ino, ino === INO.root, true);
    // Those that keep their numbers come first.
    for (const { ino, type } of inodesInUse(old)) {
      if (ino > sb.inodeCount) numbers.set(ino, allocator.takeInode(type === 'dir'));
      else if (ino >= sb.firstIno) allocator.markInode(ino, type === 'dir', true);
      this.flushChanges(fs);
    }
    for (const field of RESERVED_INO_FIELDS) {
      sb[field] = numbers.get(sb[field]) ?? sb[field];
      fs.updateSuperblock({ [field]: sb[field] });
    }
  }

  private copyInode(old: Inode): void {
    const { fs, numbers } = this;
    if (isFilled(old.bytes, 0)) return;
    const inode = new Inode(fs, numbers.get(old.ino) ?? old.ino);
    inode.change().set(old.bytes);
    this.copyMap(old, inode);
    if (old.xattrBlock !== 0) inode.xattrBlock = this.copyXattrBlock(old.xattrBlock);
    if (numbers.size === 0) return;
    if (has(fs.sb, 'ea_inode')) renumberXattrs(old, inode, numbers);
    if (inode.type === 'dir') renumberDirectory(inode, numbers);
  }

  private copyMap(old: Inode, inode: Inode): void {
    const { blockSize, clusterBlocks } = this.fs.sb;
    if (!old.hasBlocks) return;
    const map = inode.changeMap().fill(0);
    if (inode.is('extents')) writeExtentNode(map, 0, []);
    for (const item of walkMap(old)) {
      if (item.kind === 'index') inode.space -= clusterBlocks * blockSize;
      else if (item.kind === 'data') this.copyRun(old, inode, item);
    }
    this.hasChangedUsage ||= inode.space !== old.space;
  }

  private copyRun(old: Inode, inode: Inode, run: Run): void {
    const { isUnwritten } = run;
    const isJournal = old.ino === this.old.sb.journalIno;
    for (const { start, end, value: shift } of this.shifts.within(run.block, run.block + run.count)) {
      const logical = run.logical + start - run.block;
      placeRun(this.allocator, inode, { logical, block: start + shift, count: end - start, isUnwritten });
      // The journal is empty. Only its superblock is copied, since its old transactions tell of the old layout.
      if (isJournal) this.copy(start, logical === 0 ? start + 1 : start, shift);
      else if (!isUnwritten) this.copy(start, end, shift);
    }
  }

  private copyXattrBlock(block: number): number {
    const copy = block + this.shiftOf(block);
    if (!this.copiedXattrBlocks.has(block)) {
      this.copiedXattrBlocks.add(block);
      this.copyBlock(block);
      // This also sets the checksum, which covers the address.
      setReferences(this.fs, copy, referencesTo(this.old, block));
    }
    return copy;
  }

  private shiftOf(block: number): number {
    const [{ value }] = this.shifts.within(block, block + 1);
    return value;
  }

  /** Returns its new address. */
  private copyBlock(block: number): number {
    const shift = this.shiftOf(block);
    this.copy(block, block + 1, shift);
    return block + shift;
  }

  private copy(start: number, end: number, shift: number): void {
    const step = MIB / this.disk.blockSize;
    for (let block = start; block < end; block += step) {
      const bytes = this.oldDisk.peek(block, Math.min(step, end - block));
      if (!isFilled(bytes, 0)) this.disk.write(block + shift, bytes);
    }
  }
}

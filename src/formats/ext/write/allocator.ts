import { FlashfsError } from '../../../base/errors.js';
import { alignUp, type Range } from '../../../base/numbers.js';
import { firstClear, firstSet, setBit, setBits, testBit } from '../structures/bitmap.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { groupOf, groupStart } from '../structures/geometry.js';
import { Group } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import { countOtherUsers } from './shared-blocks.js';

export interface BlockRun {
  block: number;
  count: number;
}

/**
 * Hands out blocks and inodes in order, since flash has no seeks to save. With `bigalloc`, a bit of a bitmap stands for
 * a cluster of blocks, and only whole clusters are taken and freed.
 */
export class Allocator {
  readonly fs: Filesystem;
  private nextBlock: number;
  private nextIno: number;
  /**
   * For each group, a bitmap of the blocks freed since the last commit. They are not handed out yet, because a
   * power cut would give them back to their old file, with the new file's data in them.
   */
  private readonly recentlyFreed = new Map<number, Uint8Array>();
  private readonly groups: Group[] = [];
  private sharing?: Map<number, number>;

  constructor(fs: Filesystem) {
    this.fs = fs;
    this.nextBlock = fs.sb.firstDataBlock;
    this.nextIno = fs.sb.firstIno;
  }

  get hasRecentlyFreed(): boolean {
    return this.recentlyFreed.size > 0;
  }

  /** Undoes the running operation. */
  dropChanges(): void {
    this.fs.dropChanges();
    this.sharing = undefined;
  }

  delayReuse(range: Range): void {
    for (const { index, start, end } of this.bitsOf(range)) {
      const map = this.recentlyFreed.get(index) ?? new Uint8Array(this.fs.sb.blockSize);
      setBits(map, start, end);
      this.recentlyFreed.set(index, map);
    }
  }

  allowReuse(): void {
    this.recentlyFreed.clear();
  }

  /** Takes the next free run, of at least one block and at most `most`. It starts a cluster. */
  takeBlocks(most = 1): BlockRun {
    const { sb } = this.fs;
    const { clusterBlocks } = sb;
    const from = this.nextBlock < sb.blockCount ? this.nextBlock : sb.firstDataBlock;
    // The first group comes round twice, the second time for its blocks before `from`.
    for (let turn = 0; turn <= sb.groupCount; turn++) {
      const group = this.group((groupOf(sb, from) + turn) % sb.groupCount);
      if (group.get('freeBlocks') === 0) continue;
      const base = groupStart(sb, group.index);
      const bits = group.bits('blockBitmap');
      const map = group.bitmap('blockBitmap');
      const recentlyFreed = this.recentlyFreed.get(group.index) ?? map;
      const first = firstClear(map, turn === 0 ? (from - base) / clusterBlocks : 0, bits, recentlyFreed);
      if (first === bits) continue;
      const limit = Math.min(bits, first + Math.ceil(most / clusterBlocks));
      const end = firstSet(map, first + 1, limit, recentlyFreed);
      setBits(group.changeBitmap('blockBitmap'), first, end);
      group.add('freeBlocks', first - end);
      this.nextBlock = base + end * clusterBlocks;
      return { block: base + first * clusterBlocks, count: Math.min(most, (end - first) * clusterBlocks) };
    }
    throw new FlashfsError('no-space', 'the file system is full');
  }

  /** As `takeBlocks`, and adds them to the inode's count. */
  takeBlocksFor(inode: Inode, most: number): BlockRun {
    const { blockSize, clusterBlocks } = this.fs.sb;
    const run = this.takeBlocks(most);
    inode.space += alignUp(run.count, clusterBlocks) * blockSize;
    return run;
  }

  /** Takes these very blocks. Returns the bytes of the clusters among them that were free. */
  take(range: Range): number {
    return this.markClusters(range, true);
  }

  takeBlockFor(inode: Inode): number {
    return this.takeBlocksFor(inode, 1).block;
  }

  /**
   * Where a file can write the start of this run of its own without changing another file: in the same blocks, or in
   * a new one that replaces a shared block.
   */
  unshare(run: BlockRun): BlockRun {
    const { otherUsers } = this;
    if (!otherUsers) return run;
    const { block } = run;
    let count = 0;
    while (count < run.count && !otherUsers.has(block + count)) count++;
    if (count > 0) return { block, count };
    this.free({ start: block, end: block + 1 });
    return this.takeBlocks();
  }

  /**
   * Takes blocks from their file, and frees those that no other file shares. Returns by how many bytes the file's count
   * falls; a cluster that is free already counts for nothing.
   */
  free(range: Range): number {
    const { otherUsers } = this;
    if (!otherUsers) return this.freeClusters(range);
    let start = range.start;
    for (let block = start; block < range.end; block++) {
      const others = otherUsers.get(block);
      if (others === undefined) continue;
      if (others > 1) otherUsers.set(block, others - 1);
      else otherUsers.delete(block);
      this.freeClusters({ start, end: block });
      start = block + 1;
    }
    this.freeClusters({ start, end: range.end });
    return (range.end - range.start) * this.fs.sb.blockSize;
  }

  takeInode(isDirectory: boolean): number {
    const { inodesPerGroup, groupCount, inodeCount, firstIno } = this.fs.sb;
    const from = (this.nextIno <= inodeCount ? this.nextIno : firstIno) - 1;
    for (let turn = 0; turn <= groupCount; turn++) {
      const group = this.group((Math.floor(from / inodesPerGroup) + turn) % groupCount);
      if (group.get('freeInodes') === 0) continue;
      const base = group.index * inodesPerGroup;
      const { initializedInodes } = group;
      // Inodes that were never written may hold anything, so none of them is skipped.
      const next = Math.min(initializedInodes, turn === 0 ? from - base : 0);
      const start = Math.max(0, next, firstIno - 1 - base);
      const bit = firstClear(group.bitmap('inodeBitmap'), start, inodesPerGroup);
      if (bit === inodesPerGroup) continue;
      const ino = base + bit + 1;
      if (bit >= initializedInodes) this.clearInodesFrom(new Inode(this.fs, ino));
      this.markInode(ino, isDirectory, true);
      this.nextIno = ino + 1;
      return ino;
    }
    throw new FlashfsError(
      'no-space',
      `all ${inodeCount} inodes are in use; build the image with more --inodes`,
    );
  }

  markInode(ino: number, isDirectory: boolean, isUsed: boolean): void {
    const { inodesPerGroup } = this.fs.sb;
    const group = this.group(Math.floor((ino - 1) / inodesPerGroup));
    const bit = (ino - 1) % inodesPerGroup;
    if (isUsed && bit >= group.initializedInodes) {
      group.set('unusedInodes', inodesPerGroup - bit - 1);
      // As in Linux, a group with inodes has a block bitmap.
      if (group.isUninitialized('blockBitmap')) group.changeBitmap('blockBitmap');
    }
    setBit(group.changeBitmap('inodeBitmap'), bit, isUsed);
    group.add('freeInodes', isUsed ? -1 : 1);
    if (isDirectory) group.add('directories', isUsed ? 1 : -1);
  }

  private group(index: number): Group {
    this.groups[index] ??= new Group(this.fs, index);
    return this.groups[index];
  }

  /** See `countOtherUsers`. Undefined without `shared_blocks`. */
  private get otherUsers(): Map<number, number> | undefined {
    if (has(this.fs.sb, 'shared_blocks')) this.sharing ??= countOtherUsers(this.fs);
    return this.sharing;
  }

  /** Zeroes an inode that was never written, and the rest of its block. */
  private clearInodesFrom({ block, at }: Inode): void {
    if (at === 0) this.fs.replace(block);
    else this.fs.change(block).fill(0, at);
  }

  /** For each group that has some of these blocks, their bits in its bitmap. */
  private *bitsOf({ start, end }: Range): Generator<Range & { index: number }> {
    const { sb } = this.fs;
    for (let index = groupOf(sb, start); groupStart(sb, index) < end; index++) {
      const base = groupStart(sb, index);
      yield {
        index,
        start: Math.max(0, Math.floor((start - base) / sb.clusterBlocks)),
        end: Math.min(sb.clustersPerGroup, Math.ceil((end - base) / sb.clusterBlocks)),
      };
    }
  }

  private freeClusters(range: Range): number {
    if (range.start >= range.end) return 0;
    this.fs.forget(range);
    this.delayReuse(range);
    return this.markClusters(range, false);
  }

  /** Returns the bytes of the clusters whose bit has changed. */
  private markClusters(range: Range, isUsed: boolean): number {
    const { fs } = this;
    let clusters = 0;
    for (const { index, start, end } of this.bitsOf(range)) {
      const group = this.group(index);
      const map = group.changeBitmap('blockBitmap');
      const before = clusters;
      for (let bit = start; bit < end; bit++) {
        clusters += Number(testBit(map, bit) !== isUsed);
        setBit(map, bit, isUsed);
      }
      group.add('freeBlocks', isUsed ? before - clusters : clusters - before);
    }
    return clusters * fs.sb.clusterBlocks * fs.sb.blockSize;
  }
}

import { FlashfsError } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import { firstClear, setBit, setBits, testBit } from '../structures/bitmap.js';
import type { Filesystem } from '../structures/filesystem.js';
import { groupOf, groupStart } from '../structures/geometry.js';
import { Group } from '../structures/group.js';

/**
 * Hands out blocks and inodes in order, since flash has no seeks to save. Only `free` handles `bigalloc` clusters:
 * ext4 is recovered and repaired, but never edited.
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

  constructor(fs: Filesystem) {
    this.fs = fs;
    this.nextBlock = fs.sb.firstDataBlock;
    this.nextIno = fs.sb.firstIno;
  }

  get hasRecentlyFreed(): boolean {
    return this.recentlyFreed.size > 0;
  }

  delayReuse({ start, end }: Range): void {
    const { sb } = this.fs;
    for (let index = groupOf(sb, start); groupStart(sb, index) < end; index++) {
      const map = this.recentlyFreed.get(index) ?? new Uint8Array(sb.blockSize);
      const base = groupStart(sb, index);
      setBits(map, Math.max(0, start - base), Math.min(sb.clustersPerGroup, end - base));
      this.recentlyFreed.set(index, map);
    }
  }

  allowReuse(): void {
    this.recentlyFreed.clear();
  }

  /** Takes the next free run, of at least one block and at most `most`. */
  takeBlocks(most = 1): { block: number; count: number } {
    const { sb } = this.fs;
    const from = this.nextBlock < sb.blockCount ? this.nextBlock : sb.firstDataBlock;
    // The first group comes round twice, the second time for its blocks before `from`.
    for (let turn = 0; turn <= sb.groupCount; turn++) {
      const group = new Group(this.fs, (groupOf(sb, from) + turn) % sb.groupCount);
      if (group.get('freeBlocks') === 0) continue;
      const base = groupStart(sb, group.index);
      const bits = group.bits('blockBitmap');
      const map = group.bitmap('blockBitmap');
      const recentlyFreed = this.recentlyFreed.get(group.index) ?? map;
      const first = firstClear(map, turn === 0 ? from - base : 0, bits, recentlyFreed);
      if (first === bits) continue;
      let end = first + 1;
      while (end < Math.min(bits, first + most) && !testBit(map, end) && !testBit(recentlyFreed, end)) end++;
      setBits(group.changeBitmap('blockBitmap'), first, end);
      const count = end - first;
      group.add('freeBlocks', -count);
      this.nextBlock = base + end;
      return { block: base + first, count };
    }
    throw new FlashfsError('no-space', 'the file system is full');
  }

  /** Returns the bytes that this frees; a cluster that is free already counts for nothing. */
  free({ start, end }: Range): number {
    const { fs } = this;
    const { sb } = fs;
    let clusters = 0;
    for (let index = groupOf(sb, start); start < end && groupStart(sb, index) < end; index++) {
      const group = new Group(fs, index);
      const base = groupStart(sb, index);
      const map = group.changeBitmap('blockBitmap');
      const last = Math.min(sb.clustersPerGroup, Math.ceil((end - base) / sb.clusterBlocks));
      const before = clusters;
      for (let bit = Math.max(0, Math.floor((start - base) / sb.clusterBlocks)); bit < last; bit++) {
        clusters += Number(testBit(map, bit));
        setBit(map, bit, false);
      }
      group.add('freeBlocks', clusters - before);
    }
    fs.forget({ start, end });
    if (sb.clusterBlocks === 1) this.delayReuse({ start, end });
    return clusters * sb.clusterBlocks * sb.blockSize;
  }

  takeInode(isDirectory: boolean): number {
    const { inodesPerGroup, groupCount, inodeCount, firstIno } = this.fs.sb;
    const from = (this.nextIno <= inodeCount ? this.nextIno : firstIno) - 1;
    for (let turn = 0; turn <= groupCount; turn++) {
      const group = new Group(this.fs, (Math.floor(from / inodesPerGroup) + turn) % groupCount);
      if (group.get('freeInodes') === 0) continue;
      const base = group.index * inodesPerGroup;
      const start = Math.max(0, (turn === 0 ? from : firstIno - 1) - base);
      const bit = firstClear(group.bitmap('inodeBitmap'), start, inodesPerGroup);
      if (bit === inodesPerGroup) continue;
      const ino = base + bit + 1;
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
    const group = new Group(this.fs, Math.floor((ino - 1) / inodesPerGroup));
    setBit(group.changeBitmap('inodeBitmap'), (ino - 1) % inodesPerGroup, isUsed);
    group.add('freeInodes', isUsed ? -1 : 1);
    if (isDirectory) group.add('directories', isUsed ? 1 : -1);
  }
}

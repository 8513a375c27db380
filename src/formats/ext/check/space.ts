// Adds up the blocks in an inode's map, to compare with the count that the inode keeps.
import { alignUp, type Range } from '../../../base/numbers.js';
import type { Problem } from '../../shared/problem.js';
import type { MapItem } from '../read/map.js';
import type { Inode } from '../structures/inode.js';

export class SpaceCounter {
  /** In bytes, where the last written block ends. */
  writtenEnd = 0;
  /** The bytes of all written blocks. */
  writtenBytes = 0;
  private readonly inode: Inode;
  private readonly clusters = new Set<number>();
  private blocks = 0;
  private mappedEnd = 0;
  private gaps?: Range;

  constructor(inode: Inode) {
    this.inode = inode;
  }

  /** Takes the items in the file's order. */
  add(item: Exclude<MapItem, { kind: 'fault' }>): void {
    const { blockSize, clusterBlocks } = this.inode.fs.sb;
    const count = item.kind === 'data' ? item.count : 1;
    this.blocks += count;
    if (clusterBlocks > 1) {
      for (let at = item.block; at < item.block + count; at = alignUp(at + 1, clusterBlocks))
        this.clusters.add(Math.floor(at / clusterBlocks));
    }
    if (item.kind !== 'data') return;
    const start = item.logical * blockSize;
    if (start > this.mappedEnd) this.gaps = { start: this.gaps?.start ?? this.mappedEnd, end: start };
    this.mappedEnd = start + count * blockSize;
    if (item.isUnwritten) return;
    this.writtenEnd = this.mappedEnd;
    this.writtenBytes += count * blockSize;
  }

  get bytes(): number {
    const { blockSize, clusterBlocks } = this.inode.fs.sb;
    return (clusterBlocks > 1 ? this.clusters.size * clusterBlocks : this.blocks) * blockSize;
  }

  /** Whether whole written blocks lie past the size. That is normal with fs-verity, whose hash tree is there. */
  get reachesPastSize(): boolean {
    const { inode } = this;
    return this.writtenEnd - inode.fs.sb.blockSize > inode.size && !inode.is('verity');
  }

  /** From the start of the file's first hole to the end of its last. Undefined if it has none. */
  get holes(): Range | undefined {
    const { size, hasBlocks } = this.inode;
    const start = this.gaps?.start ?? this.mappedEnd;
    const end = this.mappedEnd < size ? size : Math.min(size, this.gaps?.end ?? 0);
    return hasBlocks && start < end ? { start, end } : undefined;
  }
}

/** If the map has fewer blocks than the inode counts, its holes may be lost data, and `range` spans them. */
export function blockCountProblem(inode: Inode, counter: SpaceCounter, ofXattrs: number): Problem {
  const { ino, block, space } = inode;
  const found = counter.bytes + ofXattrs;
  const range = found < space ? counter.holes : undefined;
  const loss = range ? ', so data may be lost and read as zeros' : '';
  const message = `inode ${ino} counts ${space} bytes of blocks, but has ${found}${loss}`;
  return { code: 'block-count', message, ino, block, range };
}

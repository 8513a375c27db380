// Frees a file's blocks, from its end towards its start.
//
// Each pointer or extent is cleared in the same step that frees its blocks, and a block of the map is freed once it
// is empty. So the map is valid after every step. The work can pause when a transaction is full, and a later call,
// or a mount after a power cut, goes on from there. The methods return false if they paused.
import { isFilled } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { EXTENT, EXTENT_HEADER, LE, MAX_EXTENT, WORD } from '../layout.js';
import { branchesOf, walkMap } from '../read/map.js';
import { entryOffset, readExtentNode, updateExtentChecksum } from '../structures/extent-node.js';
import { type Inode, setWord, wordAt } from '../structures/inode.js';
import type { Allocator } from './allocator.js';

/** The map in the inode, or a block of it. */
interface Node {
  bytes: () => Uint8Array;
  change: () => Uint8Array;
}

class Truncation {
  private readonly allocator: Allocator;
  private readonly inode: Inode;
  /** How many of the file's blocks stay. */
  private readonly keep: number;
  private readonly mustPause: () => boolean;

  constructor(allocator: Allocator, inode: Inode, keep: number, mustPause: () => boolean) {
    this.allocator = allocator;
    this.inode = inode;
    this.keep = keep;
    this.mustPause = mustPause;
  }

  run(): boolean {
    const { inode } = this;
    const root: Node = { bytes: () => inode.map, change: () => inode.changeMap() };
    if (!inode.is('extents')) {
      for (const { mapIndex, levels, start, end } of branchesOf(inode.fs.sb.blockSize).toReversed()) {
        if (end > this.keep && !this.pointer(root, mapIndex, levels, start)) return false;
      }
      return true;
    }
    const isDone = this.extents(root);
    if (EXTENT_HEADER.get('count', inode.map, LE) === 0) EXTENT_HEADER.set('depth', root.change(), LE, 0);
    return isDone;
  }

  private nodeAt(block: number): Node {
    const { fs } = this.inode;
    this.requireUsable(block, 1);
    return { bytes: () => fs.block(block), change: () => fs.change(block) };
  }

  private requireUsable(block: number, count: number): void {
    const reason = this.inode.fs.whyUnusable(block, count);
    if (reason) throw corrupt(reason);
  }

  private free(block: number, count: number): void {
    this.requireUsable(block, count);
    this.inode.space -= this.allocator.free({ start: block, end: block + count });
  }

  /** Frees the file's blocks from `logical` on. With `bigalloc`, their first cluster stays if earlier blocks are in it. */
  private freeData(logical: number, block: number, count: number): void {
    const { inode } = this;
    const { clusterBlocks } = inode.fs.sb;
    const lead = logical % clusterBlocks;
    const earlier = lead === 0 ? [] : [...walkMap(inode, { start: logical - lead, end: logical })];
    const kept = earlier.some(({ kind }) => kind === 'data') ? clusterBlocks - lead : 0;
    if (kept < count) this.free(block + kept, count - kept);
  }

  /** Truncates below one pointer, which leads through `levels` indirect blocks to the file's blocks from `start` on. */
  private pointer(node: Node, index: number, levels: number, start: number): boolean {
    const block = wordAt(node.bytes(), index);
    if (block === 0) return true;
    if (this.mustPause()) return false;
    if (levels > 0) {
      const perBlock = this.inode.fs.sb.blockSize / WORD.size;
      const child = this.nodeAt(block);
      const span = perBlock ** (levels - 1);
      for (let each = perBlock - 1; each >= 0 && start + (each + 1) * span > this.keep; each--)
        if (!this.pointer(child, each, levels - 1, start + each * span)) return false;
      if (!isFilled(child.bytes(), 0)) return true;
    }
    this.free(block, 1);
    setWord(node.change(), index, 0);
    return true;
  }

  private extents(node: Node, wantedDepth?: number): boolean {
    const { depth, entries } = readExtentNode(node.bytes(), wantedDepth);
    for (const [index, { logical, block, count, isUnwritten }] of [...entries.entries()].reverse()) {
      if (this.mustPause()) return false;
      const kept = Math.max(0, Math.min(count, this.keep - logical));
      if (depth > 0) {
        const child = this.nodeAt(block);
        const isDone = this.extents(child, depth - 1);
        updateExtentChecksum(this.inode, child.change());
        if (EXTENT_HEADER.get('count', child.bytes(), LE) > 0) return isDone;
        this.free(block, 1);
      } else if (kept < count) this.freeData(logical + kept, block + kept, count - kept);
      if (kept > 0) {
        EXTENT.set('length', node.change(), LE, kept + (isUnwritten ? MAX_EXTENT : 0), entryOffset(index));
        break;
      }
      const bytes = node.change();
      bytes.fill(0, entryOffset(index), entryOffset(index + 1));
      EXTENT_HEADER.set('count', bytes, LE, index);
    }
    return true;
  }
}

/** Frees the blocks past `size`. False if it paused first; a later call goes on. */
export function truncateBlocks(
  allocator: Allocator,
  inode: Inode,
  size: number,
  mustPause: () => boolean = () => false,
): boolean {
  if (!inode.hasBlocks) return true;
  const keep = Math.ceil(size / inode.fs.sb.blockSize);
  return new Truncation(allocator, inode, keep, mustPause).run();
}

// One file as its surviving nodes leave it, applied in the order of their sequence numbers.
import { ExtentMap } from '../../../base/extent-map.js';
import type { VersionEnd } from '../../shared/history/replay.js';
import { BLOCK_SIZE } from '../layout.js';
import type { FileNode, OldBlock, OldInode } from './node-table.js';
import type { Survivors } from './survivors.js';

/** Appends that are further apart than this many seconds are not one write. */
const LONGEST_PAUSE = 1;

export const endOf = ({ block, size }: Pick<OldBlock, 'block' | 'size'>): number => block * BLOCK_SIZE + size;

export class PastFile {
  /** By block number. */
  readonly blocks: ExtentMap<OldBlock> = new ExtentMap();
  inode?: OldInode;
  size = 0;
  /** From this byte on, what no node supplies is a hole: no node is lost since the file ended there. */
  holesFrom = Infinity;
  /** The size before the last node, if that is an inode with a larger one. */
  grownFrom?: number;
  private last?: FileNode;
  private readonly survivors: Survivors;

  constructor(survivors: Survivors) {
    this.survivors = survivors;
  }

  apply(node: FileNode): void {
    if (this.last && !this.survivors.hasAllBetween(this.last.sqnum, node.sqnum)) this.holesFrom = Infinity;
    this.last = node;
    this.grownFrom = undefined;
    if (node.kind === 'data') {
      this.blocks.set(node.block, node.block + 1, node);
      this.size = Math.max(this.size, endOf(node));
      return;
    }
    if (!this.inode && this.survivors.hasAllBetween(node.creatSqnum, node.sqnum)) this.holesFrom = 0;
    if (node.size > this.size) this.grownFrom = this.size;
    this.blocks.clear(Math.ceil(node.size / BLOCK_SIZE), Infinity);
    this.holesFrom = Math.min(this.holesFrom, node.size);
    this.size = node.size;
    this.inode = node;
  }
}

/**
 * The states that lie between one write and the next, and the last state. A write is a run of blocks in ascending
 * order, and its inode node may come before, among or after them. Linux stores a larger size before the blocks that need
 * it and a new mtime after the others, and mkfs.ubifs puts each inode last.
 */
export function findWriteEnds(nodes: FileNode[], survivors: Survivors): VersionEnd<FileNode>[] {
  const file = new PastFile(survivors);
  const inodes = nodes.filter((node) => node.kind === 'inode');
  let inodesApplied = 0;
  /** The write so far has only blocks, so its inode node is still to come. */
  let awaitsInode = true;
  /** The last node is an inode whose blocks follow it. */
  let awaitsData = true;

  const isSoonAfter = (): boolean => {
    const next = inodes.at(inodesApplied);
    return !next || !file.inode || Math.abs(next.mtime - file.inode.mtime) <= LONGEST_PAUSE;
  };
  const goesOnAppending = (data: OldBlock): boolean => data.block * BLOCK_SIZE >= file.size && isSoonAfter();
  const precedesData = (inode: OldInode, data: OldBlock): boolean => {
    if (inode.size === file.size) return !awaitsInode && inode.mtime !== file.inode?.mtime;
    // A truncation writes the block that it cuts anew.
    return inode.size > file.size || endOf(data) === inode.size;
  };
  const startsWrite = (node: FileNode, next: FileNode, itsData?: OldBlock): boolean => {
    if (next.kind === 'data')
      return node.kind === 'data' ? next.block <= node.block : !awaitsData && !goesOnAppending(next);
    if (next.size < file.size || next.nlink === 0) return true;
    if (!itsData) return next.size > file.size && !awaitsInode && !isSoonAfter();
    return awaitsInode && node.kind === 'data' ? itsData.block <= node.block : !goesOnAppending(itsData);
  };

  const ends: VersionEnd<FileNode>[] = [];
  for (const [index, node] of nodes.entries()) {
    const next = nodes.at(index + 1);
    const afterNext = nodes.at(index + 2);
    file.apply(node);
    if (node.kind === 'inode') {
      inodesApplied++;
      awaitsInode = false;
    }
    const itsData: OldBlock | undefined =
      next?.kind === 'inode' && afterNext?.kind === 'data' && precedesData(next, afterNext)
        ? afterNext
        : undefined;
    const isEnd: boolean = !next || startsWrite(node, next, itsData);
    awaitsData = itsData !== undefined;
    if (!isEnd) continue;
    awaitsInode = next?.kind === 'data';
    const blocks = Math.min(index + 1 - inodesApplied, Math.ceil(file.size / BLOCK_SIZE));
    if (blocks > 0 || !next) ends.push({ node, next, size: file.size, nodes: blocks });
  }
  return ends;
}

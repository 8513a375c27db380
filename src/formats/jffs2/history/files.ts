// Tells apart the files that have had one inode number, and finds where a file's versions are unbroken.
import { addTo } from '../../shared/groups.js';
import { INODE, MIN_SPLIT_DATA } from '../layout.js';
import type { Model } from '../read/model.js';
import { type InodeNode, isLogNode } from '../structures/nodes.js';
import { isHole, type Remains } from './nodes.js';

/** A block's last node, padding and a summary. */
const BLOCK_ENDING = 3;

/** One file's nodes, a version once, oldest first. */
export type Life = InodeNode[];

/** Linux gives the copy of a partly overwritten hole its old version, but the attributes of the day. */
function isCopy(a: InodeNode, b: InodeNode): boolean {
  if (a.start !== b.start || a.dsize !== b.dsize || a.dataCrc !== b.dataCrc) return false;
  return (isHole(a) && isHole(b)) || (a.isize === b.isize && a.ctime === b.ctime && a.mode === b.mode);
}

export class Lives {
  private readonly model: Model;
  private readonly remains: Remains;

  constructor(model: Model, remains: Remains) {
    this.model = model;
    this.remains = remains;
  }

  /** `nodes` are in flash order. Reading leaves `atime` alone, so it usually dates a file's creation. */
  of(nodes: InodeNode[]): Life[] {
    const only = this.asOneLife(nodes);
    if (only) return [only];
    const byAtime = new Map<number, InodeNode[]>();
    for (const node of nodes) addTo(byAtime, node.atime, node);
    const isSeen = (life: Life): number => Number(life.some((node) => !this.remains.isUnseen(node)));
    return [...byAtime.values()]
      .flatMap((group) => {
        const life = this.asOneLife(group);
        return life ? [life] : this.writtenInARow(group);
      })
      .sort((a, b) => isSeen(a) - isSeen(b) || a[0].ctime - b[0].ctime);
  }

  /** Whether `next` is the very next node of the same file. */
  follows(previous: InodeNode, next: InodeNode): boolean {
    if (next.version !== previous.version + 1) return false;
    if (!this.remains.isUnseen(previous) && !this.remains.isUnseen(next)) return true;
    // The number may have been used again, so the two must also look like one file.
    const isSameFile = previous.atime === next.atime && previous.ctime <= next.ctime;
    if (next.dsize === 0)
      return next.isize <= previous.isize && (isSameFile || this.isLaterInBlock(previous, next));
    if (isHole(previous) || isHole(next)) return previous.atime === next.atime;
    const hasSameOwner =
      previous.mode === next.mode && previous.uid === next.uid && previous.gid === next.gid;
    const isSizeRight = next.isize === Math.max(previous.isize, next.start + next.dsize);
    return (
      hasSameOwner &&
      isSizeRight &&
      (isSameFile || (previous.atime === next.atime && this.isLaterInBlock(previous, next)))
    );
  }

  /** Whether it is the last node of a block that has no room for more data. */
  endsBlock(node: InodeNode): boolean {
    const { items, size, end } = this.model.blockOf(node);
    return (
      size - end < INODE.size + MIN_SPLIT_DATA && items.slice(-BLOCK_ENDING).findLast(isLogNode) === node
    );
  }

  /** Undefined if the nodes cannot all be one file's. */
  private asOneLife(nodes: InodeNode[]): Life | undefined {
    const inode = this.model.inodes.get(nodes[0].ino);
    const newest = inode?.alive && inode.latest && nodes.includes(inode.latest) ? inode.latest : undefined;
    const life: Life = [];
    for (const node of nodes.toSorted((a, b) => a.version - b.version)) {
      const last = life.at(-1);
      if (newest && node.marked && node.version > newest.version) return undefined;
      if (last?.version !== node.version) life.push(node);
      else if (!isCopy(last, node)) return undefined;
      else if (this.isBetterCopy(node, last)) life[life.length - 1] = node;
    }
    return life;
  }

  private isBetterCopy(node: InodeNode, other: InodeNode): boolean {
    if (isHole(node) && node.ctime !== other.ctime) return node.ctime < other.ctime;
    return node.live || (!other.live && !this.remains.isReadable(other));
  }

  /** A block is filled in order, so a new file would have begun between two nodes of it. */
  private writtenInARow(nodes: InodeNode[]): Life[] {
    const lives: Life[] = [];
    nodes.forEach((node, index) => {
      const last = nodes[index - 1];
      if (last && node.version === last.version + 1 && this.isLaterInBlock(last, node))
        lives[lives.length - 1].push(node);
      else lives.push([node]);
    });
    return lives;
  }

  private isLaterInBlock(previous: InodeNode, next: InodeNode): boolean {
    return this.model.blockOf(previous) === this.model.blockOf(next) && previous.offset < next.offset;
  }
}

// Tells apart the files that have had one inode number.
//
// After a remount, Linux may reuse a number whose nodes it no longer sees, and version numbers then start again.
// The nodes are taken for one file if no two differ under the same version. Otherwise they are grouped by `atime`,
// which reading leaves alone and so usually dates the creation. If a group still contradicts itself, only
// consecutive versions within one erase block are kept together.

import { addTo } from '../../shared/groups.js';
import { stretchesOf } from '../../shared/history/replay.js';
import type { Model } from '../read/model.js';
import type { InodeNode } from '../structures/nodes.js';
import { isHole, type SurvivingNodes } from './nodes.js';

/** One file's nodes, oldest first, without the copies that garbage collection made. */
export type FileLog = InodeNode[];

/** Linux gives the copy of a partly overwritten hole its old version, but the attributes of the day. */
function isCopy(a: InodeNode, b: InodeNode): boolean {
  if (a.start !== b.start || a.dsize !== b.dsize || a.dataCrc !== b.dataCrc) return false;
  return (isHole(a) && isHole(b)) || (a.isize === b.isize && a.ctime === b.ctime && a.mode === b.mode);
}

export class FileSplitter {
  private readonly model: Model;
  private readonly surviving: SurvivingNodes;

  constructor(model: Model, surviving: SurvivingNodes) {
    this.model = model;
    this.surviving = surviving;
  }

  /** `nodes` have one inode number and are in flash order. The files come oldest first. */
  split(nodes: InodeNode[]): FileLog[] {
    const only = this.asOneFile(nodes);
    if (only) return [only];
    const byAtime = new Map<number, InodeNode[]>();
    for (const node of nodes) addTo(byAtime, node.atime, node);
    // A file that Linux can still see has kept its number from being reused, so it is the newest.
    const rank = (log: FileLog): number =>
      Number(log.some((node) => !this.surviving.isHiddenFromLinux(node)));
    return [...byAtime.values()]
      .flatMap((group) => {
        const log = this.asOneFile(group);
        return log ? [log] : this.splitByPlace(group);
      })
      .sort((a, b) => rank(a) - rank(b) || a[0].ctime - b[0].ctime);
  }

  /** Whether `next` is the very next node of the same file. */
  follows(previous: InodeNode, next: InodeNode): boolean {
    if (next.version !== previous.version + 1) return false;
    if (!this.surviving.isHiddenFromLinux(previous) && !this.surviving.isHiddenFromLinux(next)) return true;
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

  /** Undefined if the nodes cannot all be one file's. */
  private asOneFile(nodes: InodeNode[]): FileLog | undefined {
    const inode = this.model.inodes.get(nodes[0].ino);
    const newest = inode?.alive && inode.latest && nodes.includes(inode.latest) ? inode.latest : undefined;
    const log: FileLog = [];
    for (const node of nodes.toSorted((a, b) => a.version - b.version)) {
      const last = log.at(-1);
      if (newest && node.marked && node.version > newest.version) return undefined;
      if (last?.version !== node.version) log.push(node);
      else if (!isCopy(last, node)) return undefined;
      else if (this.isBetterCopy(node, last)) log[log.length - 1] = node;
    }
    return log;
  }

  private isBetterCopy(node: InodeNode, other: InodeNode): boolean {
    if (isHole(node) && node.ctime !== other.ctime) return node.ctime < other.ctime;
    return node.live || (!other.live && !this.surviving.isReadable(other));
  }

  /** A block is filled in order, so a new file's first node would lie between the two. */
  private splitByPlace(nodes: InodeNode[]): FileLog[] {
    return stretchesOf(
      nodes,
      (last, node) => node.version === last.version + 1 && this.isLaterInBlock(last, node),
    );
  }

  private isLaterInBlock(previous: InodeNode, next: InodeNode): boolean {
    return this.model.blockOf(previous) === this.model.blockOf(next) && previous.offset < next.offset;
  }
}

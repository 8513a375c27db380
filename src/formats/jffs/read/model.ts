// The inodes that the nodes add up to, and the tree that they form.
//
// Every node repeats its inode's attributes and parent, so the highest version gives those. The content is the result
// of all the nodes' splices, in version order. There are no directory entries: an inode is in the directory that
// its `pino` names, under the name in its newest node that has one. An inode is deleted if one of its nodes has the
// deletion flag, or if another inode's rename names it as the one replaced.
import { isValidName } from '../../../vfs/posix/path.js';
import { addTo } from '../../shared/groups.js';
import { HASH_BUCKETS, ROOT_INO } from '../layout.js';
import { Inode } from '../structures/inode.js';
import { type Item, isAccurate, type Node, trustedHeader } from '../structures/items.js';

/** `nodes` are in flash order. Linux puts version 0 after all that it has scanned, and a repeated version first. */
function inVersionOrder(nodes: Node[]): Node[] {
  let highest = 0;
  const ranked = nodes.map((node) => {
    highest = Math.max(highest, node.header.version);
    return { node, rank: node.header.version || highest + 0.5 };
  });
  return ranked.sort((a, b) => a.rank - b.rank || b.node.at - a.node.at).map(({ node }) => node);
}

export class Model {
  /** Deleted ones too, for as long as flash has a trace of them. */
  readonly inodes: Map<number, Inode> = new Map();
  root: Inode;
  /** The highest number that any node mentions. A new inode takes the next, so no old node can apply to it. */
  highestIno: number = ROOT_INO;

  /** `items` are in flash order. */
  constructor(items: Item[]) {
    this.root = this.inode(ROOT_INO);
    const byInode = new Map<number, Node[]>();
    for (const item of items) {
      const { ino = 0, pino = 0 } = trustedHeader(item) ?? {};
      this.highestIno = Math.max(this.highestIno, ino, pino);
      if (isAccurate(item)) addTo(byInode, ino, item);
    }
    for (const nodes of byInode.values()) for (const node of inVersionOrder(nodes)) this.absorb(node);
    // Of two inodes with one name, the one attached last wins. Linux attaches them in the order of its hash table.
    const inHashOrder = [...byInode.keys()].reverse().sort((a, b) => (a % HASH_BUCKETS) - (b % HASH_BUCKETS));
    for (const ino of inHashOrder) this.attach(this.inode(ino));
  }

  inode(ino: number): Inode {
    let inode = this.inodes.get(ino);
    if (!inode) {
      inode = new Inode(ino);
      this.inodes.set(ino, inode);
      this.highestIno = Math.max(this.highestIno, ino);
    }
    return inode;
  }

  /** Forgets the tree, but not which numbers are taken. */
  clear(): void {
    this.inodes.clear();
    this.root = this.inode(ROOT_INO);
  }

  living(): Inode[] {
    return [...this.inodes.values()].filter(({ isDeleted }) => !isDeleted);
  }

  isLive(item: Item): boolean {
    return isAccurate(item) && this.inode(item.header.ino).needs(item);
  }

  /** The directory that the inode claims to be in, if there is such a directory. */
  parentOf({ state }: Inode): Inode | undefined {
    const parent = this.inodes.get(state.pino);
    return parent && !parent.isDeleted && (parent.type === 'dir' || parent === this.root)
      ? parent
      : undefined;
  }

  isAttached(inode: Inode): boolean {
    return this.parentOf(inode)?.children.get(inode.name) === inode;
  }

  /** Takes in a node that has just been written. */
  add(node: Node): void {
    const inode = this.inode(node.header.ino);
    const moves = node.deletes || node.name !== inode.name || node.header.pino !== inode.state.pino;
    if (moves && this.isAttached(inode)) this.parentOf(inode)?.children.delete(inode.name);
    this.absorb(node);
    if (moves) this.attach(inode);
  }

  private absorb(node: Node): void {
    this.inode(node.header.ino).apply(node);
    if (node.deletes) this.markDeleted(node.header.ino);
    if (node.victim !== undefined) this.markDeleted(node.victim);
  }

  private markDeleted(ino: number): void {
    // Without its root there would be nothing to show, so that deletion is only reported.
    if (ino !== ROOT_INO) this.inode(ino).isDeleted = true;
  }

  private attach(inode: Inode): void {
    if (inode !== this.root && !inode.isDeleted && isValidName(inode.name))
      this.parentOf(inode)?.children.set(inode.name, inode);
  }
}

// The copies of each node, and what proves that one of them was the node at some time.

import { countWhile } from '../../../base/search.js';
import { readPack } from '../structures/checkpoint.js';
import { Inode } from '../structures/inode.js';
import { Nat } from '../structures/nat.js';
import { Node } from '../structures/node.js';
import type { Filesystem } from '../tree/filesystem.js';
import { type Copy, findCopies, lastOf } from './copies.js';

/** Equal for the copies of one file, and different for another file with its number. */
export const identityOf = (inode: Inode): string =>
  [inode.ino, inode.type, inode.get('generation'), inode.extra('crtime'), inode.extra('crtimeNsec')].join();

export class Archive {
  readonly fs: Filesystem;
  /** Oldest first, here and for each nid. */
  readonly copies: Copy[];
  readonly byNid = new Map<number, Copy[]>();
  /** The older checkpoint's NAT, and the blocks in both of the NAT's places without any journal. */
  private readonly tables: Nat[];

  constructor(fs: Filesystem) {
    const { disk, sb, checkpoint } = fs;
    this.fs = fs;
    this.copies = findCopies(fs);
    for (const copy of this.copies) {
      if (!this.byNid.has(copy.nid)) this.byNid.set(copy.nid, []);
      this.byNid.get(copy.nid)?.push(copy);
    }
    const older = readPack(disk, sb, 1 - checkpoint.pack);
    const bare = [checkpoint.natBitmap, checkpoint.natBitmap.map((byte) => ~byte)].map((natBitmap) => ({
      ...checkpoint,
      natBitmap,
      natJournal: new Map(),
    }));
    this.tables = [...(older ? [older] : []), ...bare].map((each) => new Nat(disk, sb, each));
  }

  node({ address }: Copy): Node {
    return new Node(this.fs.disk.read(address));
  }

  inode(copy: Copy): Inode {
    return new Inode(this.node(copy), this.fs.sb);
  }

  /** The newest copy that is not of a later epoch, and the one after it. */
  around(nid: number, epoch: number): [Copy | undefined, Copy | undefined] {
    const copies = this.byNid.get(nid) ?? [];
    const index = countWhile(copies, (copy) => copy.epoch <= epoch) - 1;
    return [copies[index], copies[index + 1]];
  }

  /** Whether the copy that replaced this one, if any did, is known. */
  hasKnownSuccessor(copy: Copy): boolean {
    return copy.stretch.isOpen || this.successorOf(copy)?.stretch === copy.stretch || this.isNamed(copy);
  }

  /** The copy of a node that goes with this copy of its inode, unless that is in doubt. */
  companion(inode: Copy, nid: number): Copy | undefined {
    const copies = this.byNid.get(nid) ?? [];
    // An fsync writes the inode last. A checkpoint writes all nodes, in any order.
    const isInTime = (copy: Copy): boolean =>
      inode.isFsynced && copy.log === inode.log ? copy.order < inode.order : copy.epoch <= inode.epoch;
    if (!inode.isFsynced && this.successorOf(inode)?.epoch === inode.epoch) return undefined;
    const copy = copies[countWhile(copies, isInTime) - 1];
    if (!copy) return undefined;
    const isProven =
      copy.stretch.isOpen ||
      lastOf(copy.stretch).epoch > inode.epoch ||
      this.fs.nat.get(nid).address === copy.address ||
      (this.isNamed(copy) && this.isNamed(inode));
    return isProven ? copy : undefined;
  }

  private successorOf({ nid, order }: Copy): Copy | undefined {
    const copies = this.byNid.get(nid) ?? [];
    return copies[countWhile(copies, (copy) => copy.order <= order)];
  }

  private isNamed({ nid, address }: Copy): boolean {
    return [this.fs.nat, ...this.tables].some((nat) => nat.get(nid).address === address);
  }
}

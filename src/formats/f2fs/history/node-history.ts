// The copies of each node, and what proves that one of them was the node at some time.

import { countWhile } from '../../../base/search.js';
import { addTo } from '../../shared/groups.js';
import { readPack } from '../structures/checkpoint.js';
import { Inode } from '../structures/inode.js';
import { Nat } from '../structures/nat.js';
import { Node } from '../structures/node.js';
import type { Filesystem } from '../tree/filesystem.js';
import { findCopies, lastOf, type NodeCopy } from './copies.js';

/** Equal for the copies of one file, and different for another file with its number. */
export const identityOf = (inode: Inode): string =>
  [inode.ino, inode.type, inode.get('generation'), inode.extra('crtime'), inode.extra('crtimeNsec')].join();

export class NodeHistory {
  readonly fs: Filesystem;
  /** Oldest first, here and for each nid. */
  readonly copies: NodeCopy[];
  readonly byNid = new Map<number, NodeCopy[]>();
  /** Earlier states of the NAT: the older checkpoint's, and both copies of its blocks without the journal. */
  private readonly olderNats: Nat[];

  constructor(fs: Filesystem) {
    const { disk, sb, checkpoint } = fs;
    this.fs = fs;
    this.copies = findCopies(fs);
    for (const copy of this.copies) addTo(this.byNid, copy.nid, copy);
    const older = readPack(disk, sb, 1 - checkpoint.pack);
    const bare = [checkpoint.natBitmap, checkpoint.natBitmap.map((byte) => ~byte)].map((natBitmap) => ({
      ...checkpoint,
      natBitmap,
      natJournal: new Map(),
    }));
    this.olderNats = [...(older ? [older] : []), ...bare].map((each) => new Nat(disk, sb, each));
  }

  node({ address }: NodeCopy): Node {
    return new Node(this.fs.disk.read(address));
  }

  inode(copy: NodeCopy): Inode {
    return new Inode(this.node(copy), this.fs.sb);
  }

  /** The newest copy that is not of a later epoch, and the one after it. */
  around(nid: number, epoch: number): [NodeCopy | undefined, NodeCopy | undefined] {
    const copies = this.byNid.get(nid) ?? [];
    const count = countWhile(copies, (copy) => copy.epoch <= epoch);
    return [copies[count - 1], copies[count]];
  }

  /** Whether the copy that replaced this one, if any did, is known. */
  hasKnownSuccessor(copy: NodeCopy): boolean {
    return copy.stretch.isOpen || this.successorOf(copy)?.stretch === copy.stretch || this.isInSomeNat(copy);
  }

  /** The copy of a node that goes with this copy of its inode, unless that is in doubt. */
  nodeAsOf(inode: NodeCopy, nid: number): NodeCopy | undefined {
    const copies = this.byNid.get(nid) ?? [];
    // An fsync writes the inode last. A checkpoint writes all nodes, in any order.
    const isInTime = (copy: NodeCopy): boolean =>
      inode.isFsynced && copy.log === inode.log ? copy.order < inode.order : copy.epoch <= inode.epoch;
    if (!inode.isFsynced && this.successorOf(inode)?.epoch === inode.epoch) return undefined;
    const copy = copies[countWhile(copies, isInTime) - 1];
    if (!copy) return undefined;
    // No newer copy from before the inode may be lost: the log is whole since, or a NAT points at this one.
    const isProven =
      copy.stretch.isOpen ||
      lastOf(copy.stretch).epoch > inode.epoch ||
      this.fs.nat.get(nid).address === copy.address ||
      (this.isInSomeNat(copy) && this.isInSomeNat(inode));
    return isProven ? copy : undefined;
  }

  private successorOf({ nid, order }: NodeCopy): NodeCopy | undefined {
    const copies = this.byNid.get(nid) ?? [];
    return copies[countWhile(copies, (copy) => copy.order <= order)];
  }

  private isInSomeNat({ nid, address }: NodeCopy): boolean {
    return [this.fs.nat, ...this.olderNats].some((nat) => nat.get(nid).address === address);
  }
}

// Decides whether a data block still holds what an old node left in it.
//
// Blocks carry no checksum, so the proof is indirect. The segment summary must still name that node and slot as the
// block's owner, no later node may have been given the block, and if it is free, nothing may have been written or
// discarded there since the summary was.

import { isFilled } from '../../../base/bytes.js';
import { memoize } from '../../shared/history/memoize.js';
import { looksDiscarded } from '../../shared/history/version.js';
import { CHECKPOINT_FLAG, DATA_LOGS, SEGMENT, XATTR_NODE_OFFSET } from '../layout.js';
import { Inode } from '../structures/inode.js';
import { type Node, wordsPerNode } from '../structures/node.js';
import { summarizesNodes } from '../structures/summary.js';
import { isInMain, segmentOf } from '../structures/superblock.js';
import { type NodeCopy, wasInterrupted } from './copies.js';
import { identityOf, type NodeHistory } from './node-history.js';

export class OldBlocks {
  readonly history: NodeHistory;
  /** By segment and block, the `order` of the last node that was given the block. */
  private readonly claims = new Map<number, Int32Array>();
  private readonly isDiscarded = memoize((address: number) =>
    looksDiscarded(this.history.fs.disk.read(address)),
  );
  /** Data may have gone to segments that the last checkpoint has as free, and no summary would say so. */
  private readonly mayHaveUnrecordedWrites: boolean;

  constructor(history: NodeHistory) {
    const { fs } = history;
    const { checkpoint, disk, sb } = fs;
    this.history = history;
    for (const copies of history.byNid.values()) this.noteClaims(copies);
    this.mayHaveUnrecordedWrites =
      (!(checkpoint.flags & CHECKPOINT_FLAG.unmounted) || wasInterrupted(fs)) &&
      checkpoint.heads
        .slice(0, DATA_LOGS)
        .some(
          ({ segment, reusing }) =>
            reusing || !isFilled(disk.read(sb.mainAt + (segment + 1) * SEGMENT - 1), 0),
        );
  }

  /** `holder` is the old node, which has `address` in this slot. */
  isUnchanged(address: number, holder: NodeCopy, slot: number): boolean {
    const { sb, disk, segments, checkpoint } = this.history.fs;
    if (!isInMain(sb, address) || (address + 1) * sb.blockSize > disk.contents.size) return false;
    const segment = segmentOf(sb, address);
    const offset = (address - sb.mainAt) % SEGMENT;
    const owner = segments.ownerOf(address);
    if (owner.nid !== holder.nid || owner.slot !== slot) return false;
    if (segments.types[segment] >= DATA_LOGS || summarizesNodes(segments.summaryOf(segment))) return false;
    if ((this.claims.get(segment)?.[offset] ?? 0) > holder.order) return false;
    if (!segments.isWritable(segment, offset)) return true;
    const head = checkpoint.heads.find((each) => each.segment === segment);
    if (head && offset >= head.offset) return false;
    return !this.mayHaveUnrecordedWrites && !this.isDiscarded(address);
  }

  /** A summary cannot tell two uses of a block by the same slot apart, but the nodes in between can. */
  private noteClaims(copies: NodeCopy[]): void {
    const { sb } = this.history.fs;
    let previous: { node: Node; identity: string } | undefined;
    for (const copy of copies) {
      const node = this.history.node(copy);
      const inode = node.isInode ? new Inode(node, sb) : undefined;
      const identity = inode ? identityOf(inode) : `${node.ino} ${node.nodeOffset}`;
      const hasAddresses = inode
        ? inode.hasBlocks
        : !node.isIndirect && node.nodeOffset !== XATTR_NODE_OFFSET;
      const { first, end } = inode?.words ?? { first: 0, end: wordsPerNode(sb.blockSize) };
      const before = previous?.identity === identity ? previous.node : undefined;
      for (let word = first; hasAddresses && word < end; word++) {
        const address = node.word(word);
        if (isInMain(sb, address) && before?.word(word) !== address) this.claim(address, copy.order);
      }
      previous = { node, identity };
    }
  }

  private claim(address: number, order: number): void {
    const { sb } = this.history.fs;
    const segment = segmentOf(sb, address);
    const offset = (address - sb.mainAt) % SEGMENT;
    const orders = this.claims.get(segment) ?? new Int32Array(SEGMENT);
    orders[offset] = Math.max(orders[offset], order);
    this.claims.set(segment, orders);
  }
}

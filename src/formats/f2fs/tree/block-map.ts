import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import { alignDown } from '../../../base/numbers.js';
import { ADDRESS, INODE_NIDS } from '../layout.js';
import type { Inode } from '../structures/inode.js';
import { type Node, wordsPerNode } from '../structures/node.js';
import type { Filesystem } from './filesystem.js';

/** How many levels of nodes lie between each of an inode's five nids and the addresses. */
const DEPTHS = [0, 0, 1, 1, 2];

/** A node below an inode, and the part of the file that it maps. */
interface Branch {
  /** The node that has its nid, and the word that holds it. */
  parent: Node;
  word: number;
  nodeOffset: number;
  /** 0 for a direct node, 1 for an indirect one, 2 for the double indirect one. */
  depth: number;
  /** The first block of the file that it maps, and how many. */
  first: number;
  span: number;
}

/** The block addresses in one inode or direct node. A slot is an index among them. */
export interface Leaf {
  node: Node;
  /** The word that holds the address of block `first`. */
  word: number;
  first: number;
  count: number;
}

export interface Visitor {
  /** Called for a node that cannot be read. Without this, the error is thrown. */
  broken?(branch: Branch, reason: string): void;
  /** Called for each node, after all the nodes below it. */
  node?(node: Node, branch: Branch): void;
}

/**
 * The tree of nodes that maps a file's blocks to addresses.
 *
 * The inode has the first addresses itself, and then the nids of two direct nodes, two indirect nodes and one double
 * indirect node. A direct node lists addresses, and the others list nids. With 4 KiB blocks, a node has 1,018 words
 * and an inode with inline xattrs has 873 addresses, so block 900 is slot 27 of the first direct node.
 *
 * Parents name their children by nid, and the NAT says where each lies. A node can thus move without a change to
 * its parent.
 */
export class BlockMap {
  readonly inode: Inode;
  private readonly fs: Filesystem;
  private readonly fanOut: number;
  /** Addresses in a direct node, rounded down so that no compressed cluster spans two nodes. */
  private readonly perNode: number;
  private readonly top: Leaf;

  constructor(fs: Filesystem, inode: Inode) {
    const { first, end } = inode.words;
    this.fs = fs;
    this.inode = inode;
    this.fanOut = wordsPerNode(fs.sb.blockSize);
    const { clusterSize } = inode;
    this.perNode = alignDown(this.fanOut, clusterSize);
    this.top = { node: inode.node, word: first, first: 0, count: alignDown(end - first, clusterSize) };
  }

  /** Whether there is any node below the inode. Most files have none. */
  get hasNodes(): boolean {
    const end = this.fanOut;
    return this.inode.node.skipZeros(end - INODE_NIDS, end) < end;
  }

  /** The leaf that holds this block's address. If there is none, it is made with `create`, or else undefined. */
  leafOf(index: number, create = false): Leaf | undefined {
    if (index < this.top.count) return this.top;
    let branch = this.roots().find(({ first, span }) => index < first + span);
    if (!branch) throw corrupt(`block ${index} is past the largest file`);
    for (;;) {
      const node = this.follow(branch, create);
      if (!node) return undefined;
      if (branch.depth === 0) return { node, word: 0, first: branch.first, count: this.perNode };
      branch = this.child(node, branch, Math.floor(((index - branch.first) * this.fanOut) / branch.span));
    }
  }

  address(index: number): number {
    const leaf = this.leafOf(index);
    return leaf ? addressAt(leaf, index - leaf.first) : ADDRESS.none;
  }

  /**
   * Sets the address of a block, or those of `count` that follow each other on disk. The caller updates the block
   * counts, and frees the old blocks.
   */
  store(leaf: Leaf, index: number, address: number, count = 1): void {
    const { inode, fs } = this;
    leaf.node.setAscending(leaf.word + index - leaf.first, count, address);
    fs.markDirty(leaf.node);
    // The inode caches one extent, and Linux trusts it over the tree. So drop it if it covers one of them.
    const length = inode.get('extentLength');
    if (length === 0) return;
    const start = inode.get('extentStart');
    if (index + count <= start || index >= start + length) return;
    inode.set({ extentStart: 0, extentAddress: 0, extentLength: 0 });
    fs.markDirty(inode.node);
  }

  /** In order, every leaf that maps block `from` or a later one. */
  *leaves(visitor: Visitor = {}, from = 0): Generator<Leaf> {
    if (from < this.top.count && this.inode.hasBlocks) yield this.top;
    if (this.hasNodes) for (const root of this.roots()) yield* this.below(root, visitor, from);
  }

  /** The first block that the direct node with this node offset maps. Undefined if no direct node has that offset. */
  firstBlockAt(nodeOffset: number): number | undefined {
    let branch = this.roots().findLast((root) => root.nodeOffset <= nodeOffset);
    while (branch && branch.depth > 0 && branch.nodeOffset < nodeOffset) {
      const position = Math.floor((nodeOffset - branch.nodeOffset - 1) / this.nodesIn(branch.depth - 1));
      branch = position < this.fanOut ? this.child(branch.parent, branch, position) : undefined;
    }
    return branch?.depth === 0 && branch.nodeOffset === nodeOffset ? branch.first : undefined;
  }

  private *below(branch: Branch, visitor: Visitor, from: number): Generator<Leaf> {
    if (branch.first + branch.span <= from) return;
    const { broken } = visitor;
    const follow = (): Node | undefined => this.follow(branch, false);
    const node = broken ? unlessCorrupt(follow, (reason) => broken(branch, reason)) : follow();
    if (!node) return;
    if (branch.depth === 0) yield { node, word: 0, first: branch.first, count: this.perNode };
    for (let position = 0; branch.depth > 0 && position < this.fanOut; position++) {
      if (node.word(position) !== 0) yield* this.below(this.child(node, branch, position), visitor, from);
    }
    visitor.node?.(node, branch);
  }

  private follow({ parent, word, nodeOffset }: Branch, create: boolean): Node | undefined {
    const { fs, inode } = this;
    const nid = parent.word(word);
    if (nid !== 0) return fs.node(nid, inode.ino, nodeOffset);
    if (!create) return undefined;
    const node = fs.createNode(inode, nodeOffset, inode.type !== 'dir');
    parent.setWord(word, node.nid);
    fs.markDirty(parent);
    return node;
  }

  /** The most nodes in a subtree of this depth. */
  private nodesIn(depth: number): number {
    return depth === 0 ? 1 : 1 + this.fanOut * this.nodesIn(depth - 1);
  }

  private roots(): Branch[] {
    const nids = this.fanOut - INODE_NIDS;
    let first = this.top.count;
    let nodeOffset = 1;
    return DEPTHS.map((depth, position) => {
      const branch = {
        parent: this.inode.node,
        word: nids + position,
        nodeOffset,
        depth,
        first,
        span: this.perNode * this.fanOut ** depth,
      };
      first += branch.span;
      nodeOffset += this.nodesIn(depth);
      return branch;
    });
  }

  private child(parent: Node, { nodeOffset, depth, first, span }: Branch, position: number): Branch {
    const childSpan = span / this.fanOut;
    return {
      parent,
      word: position,
      nodeOffset: nodeOffset + 1 + position * this.nodesIn(depth - 1),
      depth: depth - 1,
      first: first + position * childSpan,
      span: childSpan,
    };
  }
}

export const addressAt = ({ node, word }: Leaf, slot: number): number => node.word(word + slot);

/** Whether a compressed cluster starts at this slot. */
export const startsCluster = (leaf: Leaf, slot: number, clusterSize: number): boolean =>
  clusterSize > 1 && slot % clusterSize === 0 && addressAt(leaf, slot) === ADDRESS.compressed;

/** The first slot from `slot` on that is not a hole, or the leaf's count. */
export const skipHoles = ({ node, word, count }: Leaf, slot: number): number =>
  slot < count ? node.skipZeros(word + slot, word + count) - word : count;

export function addressesOf(leaf: Leaf, slot: number, count: number): number[] {
  const addresses: number[] = [];
  for (let each = slot; each < slot + count; each++) addresses.push(addressAt(leaf, each));
  return addresses;
}

export const isUnwritten = (address: number): boolean =>
  address === ADDRESS.none || address === ADDRESS.reserved;

// Gives back what files no longer need. All of it happens in memory.

import { ADDRESS } from '../layout.js';
import type { Inode } from '../structures/inode.js';
import { addressesOf, BlockMap, type Leaf, type Visitor } from './block-map.js';
import { storedIn } from './cluster.js';
import type { Filesystem } from './filesystem.js';
import { xattrNode } from './xattr.js';

/** Frees `count` blocks from `first`. The range must not cut through a compressed cluster. */
export function releaseSlots(fs: Filesystem, map: BlockMap, leaf: Leaf, first: number, count: number): void {
  const { inode } = map;
  const addresses = addressesOf(leaf, first - leaf.first, count);
  for (const [slot, address] of addresses.entries()) {
    if (address === ADDRESS.none) continue;
    // A compressed file is charged for whole clusters, marker included, until the saved blocks are released.
    const isCounted = address !== ADDRESS.compressed || !inode.is('released');
    if (address === ADDRESS.compressed && isCounted) {
      const stored = storedIn(addresses.slice(slot, slot + inode.clusterSize));
      inode.setExtra(
        'savedBlocks',
        Math.max(0, inode.extra('savedBlocks') - inode.clusterSize + stored.length),
      );
    }
    fs.releaseBlock(address);
    if (isCounted) fs.charge(inode, -1);
    map.store(leaf, first + slot, ADDRESS.none);
  }
}

/** Frees every block from `from` on, and the nodes that then map nothing. */
export function releaseFrom(fs: Filesystem, inode: Inode, from: number): void {
  const map = new BlockMap(fs, inode);
  const freeIfEmptied: Visitor['node'] = (each, { parent, word, first }) => {
    if (first < from) return;
    fs.freeNode(inode, each);
    parent.setWord(word, 0);
    fs.markDirty(parent);
  };
  for (const leaf of map.leaves({ node: freeIfEmptied }, from)) {
    const first = Math.max(from, leaf.first);
    releaseSlots(fs, map, leaf, first, leaf.first + leaf.count - first);
  }
}

export function releaseInode(fs: Filesystem, inode: Inode): void {
  releaseFrom(fs, inode, 0);
  const xattrs = xattrNode(fs, inode);
  if (xattrs) fs.freeNode(inode, xattrs);
  fs.dirtyBlocks.delete(inode.ino);
  fs.freeNode(undefined, inode.node);
}

import { Node } from '../structures/node.js';
import { isInMain } from '../structures/superblock.js';
import { BlockMap, type Leaf } from './block-map.js';
import type { Filesystem } from './filesystem.js';

/** The slot that a valid data block's summary names, if that still points at it. */
export function findOwner(
  fs: Filesystem,
  address: number,
): { map: BlockMap; leaf: Leaf; index: number } | undefined {
  const { nid, slot } = fs.segments.ownerOf(address);
  const entry = fs.nat.isValidNid(nid) ? fs.nat.get(nid) : undefined;
  if (!entry || !(fs.dirtyNodes.has(nid) || isInMain(fs.sb, entry.address))) return undefined;
  const map = new BlockMap(fs, fs.inode(entry.ino));
  const nodeOffset = (fs.dirtyNodes.get(nid) ?? new Node(fs.disk.read(entry.address))).nodeOffset;
  const first = nid === entry.ino ? 0 : map.firstBlockAt(nodeOffset);
  const leaf = first === undefined ? undefined : map.leafOf(first);
  const isHolder = leaf && slot < leaf.count && leaf.node.word(leaf.word + slot) === address;
  return isHolder ? { map, leaf, index: leaf.first + slot } : undefined;
}

import { Node } from '../structures/node.js';
import { isInMain } from '../structures/superblock.js';
import { addressAt, BlockMap, type Leaf } from './block-map.js';
import type { Filesystem } from './filesystem.js';

/** Follows a data block's summary to the file that has it. Undefined if that file no longer points at the block. */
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
  if (!leaf || slot >= leaf.count || addressAt(leaf, slot) !== address) return undefined;
  return { map, leaf, index: leaf.first + slot };
}

// With `shared_blocks`, as in Android's system images, files with equal blocks share them. No count of a block's users
// is stored, so it takes a walk of every map to learn whether a block may be freed or overwritten.
import { corrupt } from '../../../base/errors.js';
import { inodesInUse } from '../read/inodes-in-use.js';
import { walkMap } from '../read/map.js';
import { isReserved } from '../read/validity.js';
import { setBit, testBit } from '../structures/bitmap.js';
import type { Filesystem } from '../structures/filesystem.js';
import { groupsWithTables } from '../structures/group.js';

/** For each block that has several users, how many it has beyond the first. */
export function countOtherUsers(fs: Filesystem): Map<number, number> {
  const others = new Map<number, number>();
  const seen = new Uint8Array(Math.ceil(fs.storedBlocks / 8));
  const metadata: number[] = [];
  const add = (first: number, count: number, isContent = false): void => {
    for (let block = first; block < first + count; block++) {
      if (testBit(seen, block)) others.set(block, (others.get(block) ?? 0) + 1);
      setBit(seen, block, true);
      if (!isContent) metadata.push(block);
    }
  };
  const xattrBlocks = new Set<number>();
  for (const group of groupsWithTables(fs)) for (const { block, count } of group.tables()) add(block, count);
  for (const inode of inodesInUse(fs)) {
    const isFile = inode.type === 'file' && !isReserved(fs.sb, inode.ino);
    for (const item of walkMap(inode)) {
      if (item.kind === 'fault') throw corrupt(`in inode ${inode.ino}, ${item.reason}`);
      if (item.kind === 'data') add(item.block, item.count, isFile);
      else add(item.block, 1);
    }
    if (inode.xattrBlock !== 0) xattrBlocks.add(inode.xattrBlock);
  }
  for (const block of xattrBlocks) add(block, 1);
  const misused = metadata.find((block) => others.has(block));
  if (misused !== undefined) throw corrupt(`block ${misused} is shared, though it holds metadata`);
  return others;
}

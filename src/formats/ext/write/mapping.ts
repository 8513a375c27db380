// Gives blocks to a file, whether it keeps them in indirect blocks or in extents.
import { FlashfsError } from '../../../base/errors.js';
import { alignDown } from '../../../base/numbers.js';
import { DIRECT_BLOCKS, MAX_EXTENT, WORD } from '../layout.js';
import { branchesOf, walkMap } from '../read/map.js';
import { type ExtentEntry, isEmptyRoot, writeExtentNode } from '../structures/extent-node.js';
import { type Inode, setWord, wordAt } from '../structures/inode.js';
import type { Allocator, BlockRun } from './allocator.js';
import { extentFrom, setExtent } from './extents.js';

/** Where the pointer to one of a file's blocks lies. */
interface Pointer {
  table: Uint8Array;
  change: () => Uint8Array;
  index: number;
  /** How many pointers the table has from this one on. */
  room: number;
}

/** Finds the pointer to the file's block `logical`, and creates any indirect block that is missing on the way. */
function pointerTo(allocator: Allocator, inode: Inode, logical: number): Pointer {
  const { fs } = inode;
  const perBlock = fs.sb.blockSize / WORD.size;
  const branch = branchesOf(fs.sb.blockSize).find(({ end }) => logical < end);
  if (!branch)
    throw new FlashfsError('limit', 'the file would have more blocks than indirect blocks can map');
  let pointer: Pointer = {
    table: inode.map,
    change: () => inode.changeMap(),
    index: branch.mapIndex,
    room: DIRECT_BLOCKS - logical,
  };
  for (let level = branch.levels - 1; level >= 0; level--) {
    const known = wordAt(pointer.table, pointer.index);
    const block = known || allocator.takeBlockFor(inode);
    if (known === 0) {
      fs.replace(block);
      setWord(pointer.change(), pointer.index, block);
    }
    const index = Math.floor((logical - branch.start) / perBlock ** level) % perBlock;
    pointer = { table: fs.block(block), change: () => fs.change(block), index, room: perBlock - index };
  }
  return pointer;
}

function mapPointers(allocator: Allocator, inode: Inode, logical: number, most: number): BlockRun {
  const { table, change, index, room } = pointerTo(allocator, inode, logical);
  const block = wordAt(table, index);
  let count = 1;
  // A run is either consecutive blocks or a hole, whose pointers are all zero.
  const continuesRun = (): boolean => wordAt(table, index + count) === (block === 0 ? 0 : block + count);
  while (count < Math.min(most, room) && continuesRun()) count++;
  const run = block === 0 ? allocator.takeBlocksFor(inode, count) : allocator.unshare({ block, count });
  if (run.block === block) return run;
  const changed = change();
  for (let each = 0; each < run.count; each++) setWord(changed, index + each, run.block + each);
  return run;
}

/** With `bigalloc`, where the file's cluster that starts at `logical` lies, if any of its blocks is mapped. */
function clusterAt(inode: Inode, logical: number): number | undefined {
  for (const item of walkMap(inode, { start: logical, end: logical + inode.fs.sb.clusterBlocks })) {
    if (item.kind === 'data') return item.block + logical - item.logical;
  }
  return undefined;
}

/** With `bigalloc`, each cluster of a file lies in one cluster of the disk, with its blocks in the same places. */
function blocksForHole(allocator: Allocator, inode: Inode, logical: number, most: number): BlockRun {
  const { clusterBlocks } = inode.fs.sb;
  if (clusterBlocks === 1) return allocator.takeBlocksFor(inode, most);
  const lead = logical % clusterBlocks;
  const known = clusterAt(inode, logical - lead);
  if (known !== undefined) return { block: known + lead, count: Math.min(most, clusterBlocks - lead) };
  const last = alignDown(logical + most - 1, clusterBlocks);
  const wanted = clusterAt(inode, last) === undefined ? most : last - logical;
  const { block, count } = allocator.takeBlocksFor(inode, lead + wanted);
  return { block: block + lead, count: count - lead };
}

function mapExtent(allocator: Allocator, inode: Inode, logical: number, most: number): BlockRun {
  // Most files get just one extent, which needs no search of the tree.
  if (isEmptyRoot(inode.map)) {
    const { block, count } = blocksForHole(allocator, inode, logical, Math.min(most, MAX_EXTENT));
    writeExtentNode(inode.changeMap(), 0, [{ logical, block, count, isUnwritten: false }]);
    return { block, count };
  }
  const { block, count: available, isUnwritten } = extentFrom(inode, logical);
  const count = Math.min(available, most, MAX_EXTENT);
  const run =
    block === 0 ? blocksForHole(allocator, inode, logical, count) : allocator.unshare({ block, count });
  if (run.block !== block || isUnwritten)
    setExtent(allocator, inode, { logical, ...run, isUnwritten: false });
  return run;
}

/**
 * The run of at most `most` blocks that holds the file from `logical` on. The caller must write all of them: a hole
 * and a block that other files share get new blocks, and an unwritten extent counts as written.
 */
export function mapRun(allocator: Allocator, inode: Inode, logical: number, most: number): BlockRun {
  return (inode.is('extents') ? mapExtent : mapPointers)(allocator, inode, logical, most);
}

/** Fills a hole of the file with blocks that are taken already, and that the caller counts in the inode. */
export function placeRun(allocator: Allocator, inode: Inode, run: ExtentEntry): void {
  if (inode.is('extents')) {
    setExtent(allocator, inode, run);
    return;
  }
  for (let done = 0; done < run.count; ) {
    const { change, index, room } = pointerTo(allocator, inode, run.logical + done);
    const table = change();
    const count = Math.min(room, run.count - done);
    for (let each = 0; each < count; each++) setWord(table, index + each, run.block + done + each);
    done += count;
  }
}

/** Adds a block of zeros to a directory or a symlink, as metadata. */
export function appendBlock(
  allocator: Allocator,
  inode: Inode,
): { logical: number; block: number; bytes: Uint8Array } {
  const { blockSize } = inode.fs.sb;
  const logical = Math.ceil(inode.size / blockSize);
  const { block } = mapRun(allocator, inode, logical, 1);
  inode.size = (logical + 1) * blockSize;
  return { logical, block, bytes: inode.fs.replace(block) };
}

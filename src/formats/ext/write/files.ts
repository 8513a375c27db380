// Gives blocks to a file that keeps them in indirect blocks, as ext3 does.

import { copyOf, isFilled, zeros } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { DIRECT_BLOCKS, INODE_MAP, WORD } from '../layout.js';
import { inlineTail } from '../read/content.js';
import { blockAt, branchesOf } from '../read/map.js';
import { type Inode, setWord, wordAt } from '../structures/inode.js';
import type { Allocator } from './allocator.js';

/** Where the pointer to one of a file's blocks lies. */
interface Pointer {
  table: Uint8Array;
  change: () => Uint8Array;
  index: number;
  /** How many pointers the table has from this one on. */
  room: number;
}

export function takeBlock(allocator: Allocator, inode: Inode): number {
  const { block } = allocator.takeBlocks();
  inode.space += inode.fs.sb.blockSize;
  return block;
}

/** Finds the pointer to the file's block `logical`, and creates any indirect block that is missing on the way. */
function pointerTo(allocator: Allocator, inode: Inode, logical: number): Pointer {
  const { fs } = inode;
  const perBlock = fs.sb.blockSize / WORD.size;
  const branch = branchesOf(fs.sb.blockSize).find(({ end }) => logical < end);
  if (!branch) throw new FlashfsError('limit', 'the file would have more blocks than ext3 can map');
  let pointer: Pointer = {
    table: inode.map,
    change: () => inode.changeMap(),
    index: branch.mapIndex,
    room: DIRECT_BLOCKS - logical,
  };
  for (let level = branch.levels - 1; level >= 0; level--) {
    const known = wordAt(pointer.table, pointer.index);
    const block = known || takeBlock(allocator, inode);
    if (known === 0) {
      fs.replace(block);
      setWord(pointer.change(), pointer.index, block);
    }
    const index = Math.floor((logical - branch.start) / perBlock ** level) % perBlock;
    pointer = { table: fs.block(block), change: () => fs.change(block), index, room: perBlock - index };
  }
  return pointer;
}

/** The run of at most `most` blocks that holds the file from `logical` on. A hole gets new blocks. */
export function mapRun(
  allocator: Allocator,
  inode: Inode,
  logical: number,
  most: number,
): { block: number; count: number } {
  const { table, change, index, room } = pointerTo(allocator, inode, logical);
  const block = wordAt(table, index);
  let count = 1;
  // A run is either consecutive blocks or a hole, whose pointers are all zero.
  const continuesRun = (): boolean => wordAt(table, index + count) === (block === 0 ? 0 : block + count);
  while (count < Math.min(most, room) && continuesRun()) count++;
  if (block !== 0) return { block, count };
  const run = allocator.takeBlocks(count);
  const changed = change();
  for (let each = 0; each < run.count; each++) setWord(changed, index + each, run.block + each);
  inode.space += run.count * inode.fs.sb.blockSize;
  return run;
}

/** Adds a block of zeros to a directory, as metadata. */
export function appendBlock(allocator: Allocator, inode: Inode): { logical: number; bytes: Uint8Array } {
  const { blockSize } = inode.fs.sb;
  const logical = Math.ceil(inode.size / blockSize);
  const { block } = mapRun(allocator, inode, logical, 1);
  inode.size = (logical + 1) * blockSize;
  return { logical, bytes: inode.fs.replace(block) };
}

/** Clears what lies past the file's end in its last block, which must not show if the file grows. */
export function zeroTail(inode: Inode): void {
  const { fs, size } = inode;
  if (inode.is('inlineData')) {
    inode.changeMap().fill(0, size);
    inlineTail(inode).fill(0, Math.max(0, size - INODE_MAP.size));
  }
  const used = size % fs.sb.blockSize;
  if (used === 0) return;
  const block = blockAt(inode, Math.floor(size / fs.sb.blockSize));
  if (block === 0) return;
  const bytes = fs.readData(block);
  if (!isFilled(bytes.subarray(used), 0)) fs.changes.data.push({ block, bytes: copyOf(bytes).fill(0, used) });
}

/** Pads `bytes` to whole blocks with what the file has before and after them. */
function wholeBlocks(inode: Inode, offset: number, bytes: Uint8Array): Uint8Array {
  const { fs } = inode;
  const { blockSize } = fs.sb;
  const first = Math.floor(offset / blockSize);
  const lead = offset % blockSize;
  const count = Math.ceil((lead + bytes.length) / blockSize);
  if (count * blockSize === bytes.length) return bytes;
  const whole = zeros(count * blockSize);
  for (const index of new Set([0, count - 1])) {
    const block = blockAt(inode, first + index);
    if (block !== 0) whole.set(fs.readData(block), index * blockSize);
  }
  whole.set(bytes, lead);
  return whole;
}

/** A block of zeros over a hole stays a hole. `bytes` is not copied, and must last until the changes are taken. */
export function writeContent(allocator: Allocator, inode: Inode, offset: number, bytes: Uint8Array): void {
  const { fs } = inode;
  const { blockSize } = fs.sb;
  if (offset + bytes.length > inode.size) zeroTail(inode);
  const whole = wholeBlocks(inode, offset, bytes);
  const first = Math.floor(offset / blockSize);
  const total = whole.length / blockSize;
  const blocks = (index: number, count: number): Uint8Array =>
    whole.subarray(index * blockSize, (index + count) * blockSize);
  const staysHole = (index: number): boolean =>
    isFilled(blocks(index, 1), 0) && blockAt(inode, first + index) === 0;
  for (let index = 0; index < total; index++) {
    let end = index;
    while (end < total && !staysHole(end)) end++;
    while (index < end) {
      const { block, count } = mapRun(allocator, inode, first + index, end - index);
      fs.changes.data.push({ block, bytes: blocks(index, count) });
      index += count;
    }
  }
  if (offset + bytes.length > inode.size) inode.size = offset + bytes.length;
}

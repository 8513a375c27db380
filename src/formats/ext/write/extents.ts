// Changes a file's extent tree.
//
// The tree is a B-tree whose root is in the inode and has room for four entries. A change finds the leaf for one
// block of the file, edits that leaf's list of extents, and stores it. A leaf that overflows is split, which adds an
// entry to the node above, and so on upwards. A root that overflows moves its entries into a new node below it.
// Linux demands that an entry's key is the first block that its node maps, so a new first key is passed upwards too.
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { MAX_EXTENT } from '../layout.js';
import {
  type ExtentEntry,
  extentCapacity,
  readExtentNode,
  updateExtentChecksum,
  writeExtentNode,
} from '../structures/extent-node.js';
import { has } from '../structures/features.js';
import type { Inode } from '../structures/inode.js';
import type { Allocator } from './allocator.js';

/** A node on the way to a leaf. */
interface Step {
  /** Undefined for the root. */
  block?: number;
  depth: number;
  entries: ExtentEntry[];
  /** The last entry that starts at or before the wanted block, or else the first. */
  index: number;
}

/** Gives the inode an empty map: an extent tree if the file system has those, and else block pointers. */
export function startMap(inode: Inode): void {
  const map = inode.changeMap().fill(0);
  if (!has(inode.fs.sb, 'extent')) return;
  inode.mark('extents', true);
  writeExtentNode(map, 0, []);
}

function pathTo(inode: Inode, logical: number): Step[] {
  const path: Step[] = [];
  let block: number | undefined;
  for (;;) {
    const above = path.at(-1);
    const bytes = block === undefined ? inode.map : inode.fs.block(block);
    const { depth, entries } = readExtentNode(bytes, above && above.depth - 1);
    const index = Math.max(
      0,
      entries.findLastIndex((entry) => entry.logical <= logical),
    );
    path.push({ block, depth, entries, index });
    if (depth === 0) return path;
    block = entries[index].block;
  }
}

/** The part of an extent from the file's block `logical` on. */
const restOf = (extent: ExtentEntry, logical: number): ExtentEntry => ({
  logical,
  block: extent.block + logical - extent.logical,
  count: extent.logical + extent.count - logical,
  isUnwritten: extent.isUnwritten,
});

/** The rest of the extent or the hole that `logical` lies in. A hole has the block 0. */
export function extentFrom(inode: Inode, logical: number): ExtentEntry {
  const path = pathTo(inode, logical);
  const { entries, index } = path[path.length - 1];
  const near = entries.at(index);
  if (near && near.logical <= logical && logical < near.logical + near.count) return restOf(near, logical);
  const later = path.map((step) => step.entries.find((entry) => entry.logical > logical)?.logical);
  const end = later.findLast((start) => start !== undefined) ?? WORD_RANGE;
  return { logical, block: 0, count: end - logical, isUnwritten: false };
}

function continues(first: ExtentEntry, second: ExtentEntry): boolean {
  const longest = first.isUnwritten ? MAX_EXTENT - 1 : MAX_EXTENT;
  return (
    first.logical + first.count === second.logical &&
    first.block + first.count === second.block &&
    first.isUnwritten === second.isUnwritten &&
    first.count + second.count <= longest
  );
}

function writeNode(inode: Inode, block: number | undefined, depth: number, entries: ExtentEntry[]): void {
  const bytes = block === undefined ? inode.changeMap() : inode.fs.replace(block);
  writeExtentNode(bytes, depth, entries);
  if (block !== undefined) updateExtentChecksum(inode, bytes);
}

/** Returns the entry that leads to the new node. */
function addNode(allocator: Allocator, inode: Inode, depth: number, entries: ExtentEntry[]): ExtentEntry {
  const block = allocator.takeBlockFor(inode);
  writeNode(inode, block, depth, entries);
  return { logical: entries[0].logical, block, count: 0, isUnwritten: false };
}

/** Makes `entries` those of the last node of the path. */
function store(allocator: Allocator, inode: Inode, path: Step[], entries: ExtentEntry[]): void {
  const { block, depth, index, entries: old } = path[path.length - 1];
  const parent = path.at(-2);
  if (!parent) {
    if (entries.length <= extentCapacity(inode.map.length)) writeNode(inode, block, depth, entries);
    else writeNode(inode, block, depth + 1, [addNode(allocator, inode, depth, entries)]);
    return;
  }
  const capacity = extentCapacity(inode.fs.sb.blockSize);
  const own = { ...parent.entries[parent.index], logical: entries[0].logical };
  const links = [own];
  if (entries.length > capacity) {
    // A file that grows at its end leaves full nodes behind it.
    const kept = index === old.length - 1 ? capacity : entries.length >> 1;
    links.push(addNode(allocator, inode, depth, entries.splice(kept)));
  }
  writeNode(inode, block, depth, entries);
  if (links.length > 1 || own.logical !== parent.entries[parent.index].logical)
    store(allocator, inode, path.slice(0, -1), parent.entries.toSpliced(parent.index, 1, ...links));
}

/**
 * Maps a range of the file that lies within one hole or one extent. The caller takes the new blocks, and frees the
 * ones that they replace.
 */
export function setExtent(allocator: Allocator, inode: Inode, extent: ExtentEntry): void {
  const path = pathTo(inode, extent.logical);
  const old = path[path.length - 1].entries;
  const end = extent.logical + extent.count;
  const before = old.filter(({ logical }) => logical < extent.logical);
  const after = old.filter(({ logical, count }) => logical + count > end);
  const previous = before.pop();
  const next = after.shift();
  const pieces = [
    previous && { ...previous, count: Math.min(previous.count, extent.logical - previous.logical) },
    { ...extent },
    next && restOf(next, Math.max(end, next.logical)),
  ];
  const joined: ExtentEntry[] = [];
  for (const piece of pieces) {
    const last = joined.at(-1);
    if (piece && last && continues(last, piece)) last.count += piece.count;
    else if (piece) joined.push(piece);
  }
  store(allocator, inode, path, [...before, ...joined, ...after]);
}

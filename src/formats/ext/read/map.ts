// A file's map: which blocks of the disk hold which blocks of the file.
//
// An inode has 60 bytes for it. In ext2 and ext3 they are 15 pointers: 12 to data, and then one each to a single, a
// double and a triple indirect block. A zero pointer is a hole. In ext4 they are the root of a tree of extents, each
// of which maps a run of blocks.
//
// `walkMap` hides the difference. In the file's order it yields runs of data, the map's own blocks, and ranges that
// damage has made unreadable. Damage never throws, so the rest of a file can still be read.
import { corrupt, hasCode } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import { readU32, WORD_RANGE } from '../../../codecs/structs/struct.js';
import { DIRECT_BLOCKS, INDIRECT_LEVELS, LE, WORD } from '../layout.js';
import { extentChecksumOk, readExtentNode, searchExtents } from '../structures/extent-node.js';
import { type Inode, wordAt } from '../structures/inode.js';

export interface Run {
  kind: 'data';
  logical: number;
  block: number;
  count: number;
  /** Reserved, and read as zeros. */
  isUnwritten: boolean;
}

interface DamagedRange {
  kind: 'fault';
  /** In blocks of the file. */
  range: Range;
  reason: string;
}

export type MapItem = Run | DamagedRange | { kind: 'index'; block: number; checksumOk: boolean };

/** One of an inode's 15 pointers. It leads through `levels` indirect blocks to the file's blocks `start` to `end`. */
export interface Branch {
  mapIndex: number;
  levels: number;
  start: number;
  end: number;
}

const BRANCHES = new Map<number, Branch[]>();

export function branchesOf(blockSize: number): Branch[] {
  const branches = BRANCHES.get(blockSize) ?? [];
  for (let mapIndex = branches.length; mapIndex < DIRECT_BLOCKS + INDIRECT_LEVELS; mapIndex++) {
    const levels = Math.max(0, mapIndex - DIRECT_BLOCKS + 1);
    const start = branches.at(-1)?.end ?? 0;
    branches.push({ mapIndex, levels, start, end: start + (blockSize / WORD.size) ** levels });
  }
  BRANCHES.set(blockSize, branches);
  return branches;
}

/** How many blocks of a file the pointers in an inode can lead to. */
export const indirectReach = (blockSize: number): number =>
  branchesOf(blockSize)[DIRECT_BLOCKS + INDIRECT_LEVELS - 1].end;

class MapWalker {
  private readonly inode: Inode;
  private readonly wanted: Range;
  /** The map's own blocks so far. If one could be entered twice, a tiny image could hold an endless map. */
  private readonly seen = new Set<number>();

  constructor(inode: Inode, wanted: Range) {
    this.inode = inode;
    this.wanted = wanted;
  }

  /** Joins adjacent faults, since one block of garbage is hundreds of them. */
  *all(): Generator<MapItem> {
    const { fs, ino } = this.inode;
    let count = 0;
    let reached = this.wanted.start;
    let fault: DamagedRange | undefined;
    for (const item of this.items()) {
      count += item.kind === 'data' ? item.count : 1;
      if (!fs.budgets.mapped.admits(ino, count)) {
        const range = { start: fault?.range.start ?? reached, end: EVERY_BLOCK.end };
        fault = { kind: 'fault', range, reason: 'the maps of files claim more blocks than the image has' };
        break;
      }
      if (item.kind === 'data') reached = item.logical + item.count;
      else if (item.kind === 'fault') reached = item.range.end;
      if (fault && item.kind === 'fault' && item.range.start === fault.range.end) {
        fault.range = { start: fault.range.start, end: item.range.end };
        continue;
      }
      if (fault) yield fault;
      fault = item.kind === 'fault' ? item : undefined;
      if (!fault) yield item;
    }
    if (fault) yield fault;
  }

  private *items(): Generator<MapItem> {
    const { inode } = this;
    if (inode.is('extents')) {
      const range = { start: 0, end: WORD_RANGE };
      yield* catchingDamage(range, this.extents(inode.map, range));
      return;
    }
    const { map } = inode;
    yield* this.pointers(map.subarray(0, DIRECT_BLOCKS * WORD.size), 0, 0);
    for (const { mapIndex, levels, start } of branchesOf(inode.fs.sb.blockSize))
      if (levels > 0 && wordAt(map, mapIndex) !== 0)
        yield* this.pointers(map.subarray(mapIndex * WORD.size, (mapIndex + 1) * WORD.size), levels, start);
  }

  private wants({ start, end }: Range): boolean {
    return Math.max(start, this.wanted.start) < Math.min(end, this.wanted.end);
  }

  private enter(block: number): Uint8Array {
    const reason = this.inode.fs.whyUnusable(block);
    if (reason) throw corrupt(reason);
    if (this.seen.has(block)) throw corrupt(`block ${block} appears twice in the file's block map`);
    this.seen.add(block);
    return this.inode.fs.block(block);
  }

  private *run(logical: number, block: number, count: number, isUnwritten = false): Generator<MapItem> {
    const { fs } = this.inode;
    const usable = fs.whyUnusable(block) ? 0 : Math.min(count, fs.storedBlocks - block);
    if (usable > 0) yield { kind: 'data', logical, block, count: usable, isUnwritten };
    const reason = usable < count && fs.whyUnusable(block + usable);
    if (reason) yield { kind: 'fault', range: { start: logical + usable, end: logical + count }, reason };
  }

  private *pointers(table: Uint8Array, levels: number, base: number): Generator<MapItem> {
    const span = (this.inode.fs.sb.blockSize / WORD.size) ** levels;
    const end = Math.min(table.length / WORD.size, Math.ceil((this.wanted.end - base) / span));
    for (let index = Math.max(0, Math.floor((this.wanted.start - base) / span)); index < end; index++) {
      const block = readU32(table, index * WORD.size, LE);
      const start = base + index * span;
      if (block === 0) continue;
      if (levels > 0)
        yield* catchingDamage({ start, end: start + span }, this.indirect(block, levels - 1, start));
      else {
        let count = 1;
        while (index + count < end && wordAt(table, index + count) === block + count) count++;
        yield* this.run(start, block, count);
        index += count - 1;
      }
    }
  }

  private *indirect(block: number, levels: number, base: number): Generator<MapItem> {
    const table = this.enter(block);
    yield { kind: 'index', block, checksumOk: true };
    yield* this.pointers(table, levels, base);
  }

  /** Walks a node that covers `range` of the file. `own` is the node's block; the root, in the inode, has none. */
  private *extents(bytes: Uint8Array, range: Range, wantedDepth?: number, own?: number): Generator<MapItem> {
    const { depth, entries } = readExtentNode(bytes, wantedDepth);
    const ends = entries.map((_, index) => entries[index + 1]?.logical ?? range.end);
    const isOrdered = entries.every(
      ({ logical, count }, index) => logical >= range.start && logical + Math.max(1, count) <= ends[index],
    );
    if (!isOrdered) throw corrupt('extents overlap or are out of order');
    if (own !== undefined)
      yield { kind: 'index', block: own, checksumOk: extentChecksumOk(this.inode, bytes) };
    const lead = { start: range.start, end: entries.at(0)?.logical ?? range.start };
    if (own !== undefined && this.wants(lead))
      yield {
        kind: 'fault',
        range: lead,
        reason: 'a node of the extent tree starts later than its parent says',
      };
    for (const [index, { logical, block, count, isUnwritten }] of entries.entries()) {
      const span = { start: logical, end: count === 0 ? ends[index] : logical + count };
      if (!this.wants(span)) continue;
      if (depth > 0) yield* catchingDamage(span, this.extentBlock(block, span, depth - 1));
      else if (count === 0) yield { kind: 'fault', range: span, reason: 'an extent is empty' };
      else yield* this.run(logical, block, count, isUnwritten);
    }
  }

  private *extentBlock(block: number, range: Range, depth: number): Generator<MapItem> {
    yield* this.extents(this.enter(block), range, depth, block);
  }
}

/** Yields `items`. If they throw on damage, `range` is reported as unreadable instead. */
function* catchingDamage(range: Range, items: Iterable<MapItem>): Generator<MapItem> {
  try {
    yield* items;
  } catch (error) {
    if (!hasCode(error, 'corrupt')) throw error;
    yield { kind: 'fault', range, reason: error.message };
  }
}

export const EVERY_BLOCK: Range = { start: 0, end: Number.POSITIVE_INFINITY };

/** In the file's order. A run may reach past the range of blocks that is wanted. */
export function walkMap(inode: Inode, wanted: Range = EVERY_BLOCK): Iterable<MapItem> {
  return inode.hasBlocks ? new MapWalker(inode, wanted).all() : [];
}

/** The block of the disk that holds the file's block `logical`, or zero in a hole. Throws on damage. */
export function blockAt(inode: Inode, logical: number): number {
  // Every lookup in a hashed directory comes here, and a walk decodes whole nodes.
  const found = inode.is('extents') && inode.hasBlocks ? searchExtents(inode, logical) : undefined;
  if (found !== undefined) return found;
  for (const item of walkMap(inode, { start: logical, end: logical + 1 })) {
    if (item.kind === 'fault') throw corrupt(item.reason);
    if (item.kind === 'data' && !item.isUnwritten) return item.block + logical - item.logical;
  }
  return 0;
}

/** Each of a file's written blocks within its size. Throws on damage. */
export function* blocksOf(inode: Inode): Generator<{ logical: number; block: number }> {
  const end = Math.ceil(inode.size / inode.fs.sb.blockSize);
  for (const item of walkMap(inode, { start: 0, end })) {
    if (item.kind === 'fault') throw corrupt(item.reason);
    if (item.kind !== 'data' || item.isUnwritten) continue;
    for (let index = 0; index < Math.min(item.count, end - item.logical); index++)
      yield { logical: item.logical + index, block: item.block + index };
  }
}

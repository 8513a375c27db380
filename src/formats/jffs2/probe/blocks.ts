// Infers the erase size, which JFFS2 stores nowhere.
//
// The best sign is a summary, which ends its block and records how far into it it starts. The next is the spacing of
// clean markers, which start theirs. Without either there is only the rule that no node crosses a block's end. That
// gives a smallest possible size, which is right if the writer visibly moved on at an odd multiple of it: it left
// erased bytes there, or split a page of a file in two. For example, if nodes cross 32 KiB but not 64 KiB, and one
// starts at 192 KiB after a gap, then blocks are 64 KiB, since 192 KiB would be the middle of any larger block.
import { type Endian, ERASED, isFilled } from '../../../base/bytes.js';
import { gcd, isPowerOfTwo } from '../../../base/numbers.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import {
  FILE_PAGE,
  HEADER,
  INODE,
  MAX_ERASE_SIZE,
  MIN_ERASE_SIZE,
  NODE_TYPE,
  SUMMARY_MAGIC,
  SUMMARY_MARKER,
} from '../layout.js';
import { decodeHeader, decodeNode } from '../structures/decode.js';
import { type EraseSizeSource, suitsPageSize } from '../structures/geometry.js';
import type { Span } from './survey.js';

export interface Grid {
  /** The start of some block. */
  origin: number;
  blockSize: number;
  source: EraseSizeSource;
  /** With an assumed size: a size that is no power of two, at which writing once seems to have moved on. */
  hinted?: number;
}

interface GridEvidence {
  data: ByteSource;
  endian: Endian;
  magic: number;
  spans: Span[];
  /** Where the blocks with a clean marker start. */
  markers: number[];
  /** Blocks are multiples of this. */
  unit: number;
}

/** How much it says for a block's start that writing moved on there, or that a node merely begins there. */
const SIGN_WEIGHT = { movedOn: 2, nodeBegins: 1, proof: 2 };

function isPlausible(size: number, unit: number): boolean {
  return size >= MIN_ERASE_SIZE && size <= MAX_ERASE_SIZE && suitsPageSize(size, unit);
}

/** Whether any node would cross the end of a block of this size. */
export function isCrossed(spans: Span[], origin: number, size: number): boolean {
  return spans.some(
    ({ start, end }) => Math.floor((start - origin) / size) < Math.floor((end - 1 - origin) / size),
  );
}

/** A summary ends its block and says how far into the block it starts. */
function fromSummary({ data, spans, endian, magic: nodeMagic, unit }: GridEvidence): Grid | undefined {
  for (const { start, end, type } of spans) {
    if (type !== NODE_TYPE.summary || end > data.size || end - start > MAX_ERASE_SIZE) continue;
    const bytes = data.read(start, end - start);
    const header = decodeHeader(bytes, 0, endian, nodeMagic);
    if (header?.length !== bytes.length || decodeNode(bytes, header, start, endian).kind !== 'summary')
      continue;
    const { summaryAt, magic } = SUMMARY_MARKER.read(bytes, endian, bytes.length - SUMMARY_MARKER.size);
    const blockSize = summaryAt + bytes.length;
    if (magic === SUMMARY_MAGIC && isPlausible(blockSize, unit)) {
      return { origin: start - summaryAt, blockSize, source: 'summaries' };
    }
  }
  return undefined;
}

/** The greatest size that puts all these block starts on one grid, passing over strays; 0 if there is none. */
function spacing(origin: number, starts: number[], unit: number): number {
  let size = 0;
  for (const start of starts) {
    const narrower = gcd(size, Math.abs(start - origin));
    if (narrower >= MIN_ERASE_SIZE && suitsPageSize(narrower, unit)) size = narrower;
  }
  return size;
}

function fromMarkers({ markers, unit }: GridEvidence): Grid | undefined {
  const blockSize = spacing(markers[0], markers, unit);
  return isPlausible(blockSize, unit)
    ? { origin: markers[0], blockSize, source: 'clean markers' }
    : undefined;
}

/** Whether the node ends in mid-page and the next carries the same file on: a page split at a block's end. */
function isSplit({ data, endian }: GridEvidence, before: Span, after: Span): boolean {
  const isData = ({ type, start, end }: Span): boolean =>
    type === NODE_TYPE.inode && end - start > INODE.size && end <= data.size;
  if (!isData(before) || !isData(after)) return false;
  const first = INODE.read(data.read(before.start, INODE.size), endian);
  const second = INODE.read(data.read(after.start, INODE.size), endian);
  return (
    first.ino === second.ino && first.start + first.dsize === second.start && second.start % FILE_PAGE !== 0
  );
}

/** The smallest block that fits a whole number of times into `length`, and that no node crosses. */
function smallestUncrossed(
  { spans, unit }: GridEvidence,
  origin: number,
  length: number,
): number | undefined {
  for (let count = Math.floor(length / MIN_ERASE_SIZE); count > 0; count--) {
    const size = length / count;
    if (isPlausible(size, unit) && !isCrossed(spans, origin, size)) return size;
  }
  return undefined;
}

/** With no marker or summary, blocks show only in where writing stopped and began again. */
function fromBoundaries(evidence: GridEvidence, origin: number): Grid {
  const { data, spans, markers, unit } = evidence;
  let smallest = Math.max(MIN_ERASE_SIZE, unit);
  while (smallest < MAX_ERASE_SIZE && isCrossed(spans, origin, smallest)) smallest *= 2;

  const restarts: number[] = [];
  const splits: number[] = [];
  let signs = 0;
  for (let index = 1; index < spans.length; index++) {
    const before = spans[index - 1];
    const after = spans[index];
    const gap = after.start - before.end;
    // Padding proves nothing: it ends every flushed page, and every block of an assumed size.
    if (gap === 0 && before.type === NODE_TYPE.padding) continue;
    const resumed = gap > 0 && isFilled(data.read(before.end, Math.min(gap, HEADER.size)), ERASED);
    const place = after.start - origin;
    const split = gap === 0 && place % unit === 0 && isSplit(evidence, before, after);
    if (resumed) restarts.push(after.start);
    if (split) splits.push(after.start);
    // Only an odd multiple tells this size from twice it.
    if (place % (2 * smallest) !== smallest) continue;
    if (resumed || split) signs += SIGN_WEIGHT.movedOn;
    else if (gap === 0) signs += SIGN_WEIGHT.nodeBegins;
  }

  // Blocks that are no power of two, as on DataFlash and UBI. Small appends look like splits, so those come second.
  let hinted: number | undefined;
  for (const starts of [restarts, [...restarts, ...splits]]) {
    const size = smallestUncrossed(evidence, origin, spacing(origin, starts, unit));
    if (size === undefined || isPowerOfTwo(size) || size % smallest === 0) continue;
    const agreeing = starts.filter((start) => (start - origin) % size === 0);
    if (agreeing.length > 1) return { origin, blockSize: size, source: 'node boundaries' };
    hinted = size;
  }
  // A writer that marks blocks would have marked the second one too.
  const proven = signs >= SIGN_WEIGHT.proof && !markers.includes(origin);
  if (proven) return { origin, blockSize: smallest, source: 'node boundaries' };
  return { origin, blockSize: smallest, source: 'assumed', hinted };
}

/**
 * `firstWritten` is where the data begins; without better evidence it is taken for a block's start.
 * With `atStart`, so is offset 0.
 */
export function inferGrid(
  evidence: GridEvidence,
  firstWritten: number,
  atStart: boolean,
  given?: number,
): Grid {
  const stated = fromSummary(evidence) ?? fromMarkers(evidence);
  const fallback = atStart ? 0 : firstWritten;
  const fits = (grid: Grid): boolean =>
    atStart ? grid.origin % grid.blockSize === 0 : blockStart(grid, firstWritten) >= 0;
  if (given) {
    const origin = !atStart && stated && fits(stated) ? blockStart(stated, firstWritten) : fallback;
    return { origin, blockSize: given, source: 'given' };
  }
  return stated && fits(stated) ? stated : fromBoundaries(evidence, fallback);
}

export function blockStart({ origin, blockSize }: Grid, offset: number): number {
  return origin + Math.floor((offset - origin) / blockSize) * blockSize;
}

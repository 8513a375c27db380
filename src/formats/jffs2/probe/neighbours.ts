// Gathers the evidence for where a JFFS2 file system ends and another begins; shared/boundary.ts weighs it.
//
// A driver gives out each version of an inode once, and an inode keeps its type. Nodes that are marked obsolete are left
// out, since their numbers may have been given out again.
import { ERASED } from '../../../base/bytes.js';
import { alignDown, alignUp, gcd, type Range } from '../../../base/numbers.js';
import { firstWhere } from '../../../base/search.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../../mtd/store/source.js';
import type { Search } from '../../../vfs/contract/format.js';
import {
  type Clash,
  type Copy,
  copiesInSpare,
  FEW_BLOCKS,
  findBoundary,
  type OtherData,
  type Piece,
  Ties,
  type UnknownBoundary,
} from '../../shared/boundary.js';
import { COMPRESSION, DTYPE_SHIFT, MIN_BLOCKS, MIN_ERASE_SIZE, NODE_TYPE, ROOT_INO } from '../layout.js';
import { decodeHeader, decodeNode } from '../structures/decode.js';
import { usualEraseSize } from '../structures/geometry.js';
import type { DirentNode, InodeNode } from '../structures/nodes.js';
import type { Anchor } from './anchor.js';
import { isUnused } from './extent.js';
import type { Repeat, Span } from './survey.js';

/** Offsets count data bytes. */
export interface Written {
  data: ByteSource;
  anchor: Anchor;
  spans: Span[];
  /** Where the blocks with a clean marker start. */
  markers: number[];
  /** Where writing began, which is at the start of a block. */
  first: number;
  firstRepeat?: Repeat;
  isBad(offset: number): boolean;
}

interface Entry {
  node: InodeNode | DirentNode;
  piece: number;
}

/** How much of the data the first file system may take. */
export interface Limit {
  end: number;
  /** From here on, unused blocks may be the next file system's. */
  ownEnd: number;
}

/** The smallest that a block may be, going by the first clean markers. */
function firstBlockSize({ markers }: Written): number {
  return markers.length > 1 ? markers[1] - markers[0] : usualEraseSize();
}

/** Cuts the nodes wherever a block may start. Pieces with nothing but clean markers and obsolete nodes are left out. */
function cutIntoPieces({ spans, markers, first, firstRepeat }: Written): {
  pieces: Piece[];
  pieceOf: number[];
} {
  const marked = new Set(markers);
  const pieces: Piece[] = [];
  const pieceOf: number[] = [];
  let open: Piece | undefined;
  let origin = first;
  let blockSize = MIN_ERASE_SIZE;
  let markerStep = Number.POSITIVE_INFINITY;
  let previousEnd = first;
  let followsMarker = false;
  for (const { start, end, type, isLive } of spans) {
    const followsGap = start - previousEnd >= MIN_ERASE_SIZE;
    // Images that are joined with no padding show only in that the root's versions start again.
    const startsAgain = start === firstRepeat?.start && firstRepeat.isRootsFirst && !followsMarker;
    if (marked.has(start) && marked.has(origin)) markerStep = start - origin;
    if (followsGap || startsAgain || marked.has(start)) origin = start;
    // A block that begins with a clean marker most likely is as long as the one before it.
    const isInMarkedBlock = marked.has(origin) && start === previousEnd && start - origin < markerStep;
    const mayStartBlock =
      start - origin === markerStep || ((start - origin) % blockSize === 0 && !isInMarkedBlock);
    if (!open || start === origin || mayStartBlock) open = { start, end, beginsImage: false };
    while (alignDown(start - origin, blockSize) < alignDown(end - 1 - origin, blockSize)) blockSize *= 2;
    open.end = end;
    if (isLive && pieces.at(-1) !== open) pieces.push(open);
    pieceOf.push(pieces.length - 1);
    previousEnd = end;
    followsMarker = type === NODE_TYPE.cleanmarker;
  }
  return { pieces, pieceOf };
}

/** mkfs.jffs2 counts the versions of names from 0, which Linux never does. Our builds begin with the root's inode. */
function isFirstOfImage(node: Entry['node']): boolean {
  if (node.kind === 'inode') return node.ino === ROOT_INO && node.version === 1;
  return node.pino === ROOT_INO && node.ino === ROOT_INO + 1 && node.version === 0;
}

/** The names and inodes whose checksums hold. Sets `beginsImage` in the pieces. */
function readEntries({ data, anchor, spans }: Written, pieces: Piece[], pieceOf: number[]): Entry[] {
  const entries: Entry[] = [];
  for (const [index, { start, end, isLive }] of spans.entries()) {
    const bytes = isLive && end <= data.size ? data.read(start, end - start) : undefined;
    const header = bytes && decodeHeader(bytes, 0, anchor.endian, anchor.magic);
    if (!bytes || !header) continue;
    const node = decodeNode(bytes.subarray(0, header.length), header, start, anchor.endian);
    if (node.kind !== 'inode' && node.kind !== 'dirent') continue;
    const piece = pieceOf[index];
    const follows = spans[index - 1];
    const isFirstInPiece = start === pieces[piece].start || follows.type === NODE_TYPE.cleanmarker;
    if (isFirstInPiece && isFirstOfImage(node)) pieces[piece].beginsImage = true;
    entries.push({ node, piece });
  }
  return entries;
}

/** mkfs.jffs2 counts the versions of a directory's names apart from those of its inode. */
function versionKey(node: Entry['node']): string {
  return node.kind === 'inode' ? `${node.ino} ${node.version}` : `name ${node.pino} ${node.version}`;
}

function contentOf(node: Entry['node']): string {
  if (node.kind === 'dirent') return `${node.ino} ${node.mctime} ${node.name}`;
  // Linux gives the copy of a partly overwritten hole its old version, but the file's current attributes.
  if (node.compr === COMPRESSION.zero) return 'hole';
  return `${node.mode} ${node.isize} ${node.ctime} ${node.start} ${node.dataCrc}`;
}

/** An inode number and a time that goes with it. A file's name and its nodes have these in common. */
function stampsOf(node: Entry['node']): string[] {
  if (node.kind === 'inode') return [`${node.ino} ${node.atime}`, `${node.ino} ${node.mtime}`];
  return node.ino === 0 ? [`${node.pino} ${node.mctime}`] : [`${node.ino} ${node.mctime}`];
}

/**
 * Of two different nodes with one version. The root is all that two file systems are sure to have in common, and its
 * nodes have no data that a power cut could tear and have written again.
 */
function areOfTwoRoots(a: Entry['node'], b: Entry['node']): boolean {
  if (a.kind === 'dirent' && b.kind === 'dirent') return a.pino === ROOT_INO && a.name !== b.name;
  return a.kind === 'inode' && a.ino === ROOT_INO;
}

/**
 * How close together two copies of one image may lie. A partition that Linux can write has `MIN_BLOCKS`, and a nearer
 * copy may be garbage collection's. But that is ruled out if it has several blocks, if the whole dump is too small to
 * be written, and on NOR without summaries, where a node that has been copied is marked obsolete.
 */
function nearestTwin(written: Written, pieces: Piece[]): number {
  const { data, spans, markers } = written;
  const writable = MIN_BLOCKS * (markers.length > 1 ? firstBlockSize(written) : MIN_ERASE_SIZE);
  const [first, second] = pieces.filter(({ beginsImage }) => beginsImage);
  if (!second) return writable;
  const firstEnd = pieces[pieces.indexOf(second) - 1].end;
  const hasSeveralBlocks = markers.some((marker) => marker > first.start && marker < firstEnd);
  const has = (wanted: number): boolean => spans.some(({ type }) => type === wanted);
  const marksObsolete = has(NODE_TYPE.cleanmarker) && !has(NODE_TYPE.summary);
  return hasSeveralBlocks || marksObsolete || data.size < writable ? 0 : writable;
}

function compareEntries(entries: Entry[], shortestPartition: number): { clashes: Clash[]; ties: Ties } {
  const clashes: Clash[] = [];
  const copies: Copy[] = [];
  const ties = new Ties();
  const byVersion = new Map<string, Entry>();
  const types = new Map<number, { type: number; piece: number }>();
  // `mkfs.jffs2 --incremental` carries on with the inode numbers of an image, but counts versions from 0 again.
  const isIncremental = entries.some(
    ({ node }) => node.kind === 'dirent' && node.version === 0 && node.ino > ROOT_INO + 1,
  );
  for (const entry of entries) {
    const { node, piece } = entry;
    const key = versionKey(node);
    const earlier = byVersion.get(key);
    byVersion.set(key, entry);
    const stamps = stampsOf(node);
    for (const stamp of stamps) ties.add(stamp, piece);
    if (earlier) {
      for (const stamp of stampsOf(earlier.node)) if (stamps.includes(stamp)) ties.distrust(stamp);
      const pair = { earlier: earlier.piece, later: piece };
      if (contentOf(earlier.node) === contentOf(node))
        copies.push({ ...pair, distance: node.offset - earlier.node.offset });
      else if (node.kind === 'inode' || !isIncremental)
        clashes.push({ ...pair, isConclusive: areOfTwoRoots(earlier.node, node) });
    }
    if (node.kind !== 'inode') continue;
    const type = node.mode >> DTYPE_SHIFT;
    const known = types.get(node.ino);
    if (known && known.type !== type && !earlier) clashes.push({ earlier: known.piece, later: piece });
    types.set(node.ino, { type, piece });
  }
  const places = entries.map(({ node }) => node.offset);
  return { clashes: clashes.concat(copiesInSpare(copies, places, shortestPartition)), ties };
}

/** The stretches between nodes and markers that are long enough to be a block. */
function longGaps({ spans, markers, first }: Written): Range[] {
  const gaps: Range[] = [];
  let from = first;
  const pass = (start: number, end: number): void => {
    if (start - from >= MIN_ERASE_SIZE) gaps.push({ start: from, end: start });
    from = Math.max(from, end);
  };
  let next = 0;
  for (const { start, end } of spans) {
    for (; next < markers.length && markers[next] < start; next++) pass(markers[next], markers[next]);
    pass(start, end);
  }
  for (const marker of markers.slice(next)) pass(marker, marker);
  return gaps;
}

/** In each gap between nodes and markers, the data that starts where a block may, and is not the wreck of a node. */
function findOtherData(written: Written, search: Search): Omit<OtherData, 'nextPiece'>[] {
  const { data, anchor, first } = written;
  const found: Omit<OtherData, 'nextPiece'>[] = [];
  for (const { start: from, end } of longGaps(written)) {
    const firstByte = skipSourceFill(data, ERASED, from, end);
    const start = Math.max(from, first + alignDown(firstByte - first, MIN_ERASE_SIZE));
    if (firstByte >= end || written.isBad(start) || isUnused(data.read(start, MIN_ERASE_SIZE), anchor.endian))
      continue;
    const isKnown = search.isKnownContent?.(sliceSource(data, start, end - start)) ?? false;
    const afterFew = start + FEW_BLOCKS * firstBlockSize(written);
    const isLong = afterFew < end && skipSourceFill(data, ERASED, afterFew, end) < end;
    found.push({ start, end, isKnown, isLong });
  }
  return found;
}

/** Ends the first file system before the next one's first piece, or sooner if the clean markers change step. */
function limitBefore({ markers, first }: Written, last: Piece, next: Piece): Limit {
  if (next.beginsImage) return { end: next.start, ownEnd: next.start };
  const own = markers.filter((marker) => marker < last.end);
  const between = markers.filter((marker) => marker >= last.end && marker < next.start);
  const known = own.length > 1 ? own : [...own, ...between.slice(0, 1)];
  const step = own.length > 0 ? known.reduce((size, marker) => gcd(size, marker - known[0]), 0) : 0;
  const stray = between.find((marker) => step === 0 || (marker - own[0]) % step !== 0);
  const blockSize = step || MIN_ERASE_SIZE;
  const lastWhole = first + alignDown((stray ?? next.start) - first, blockSize);
  const end = stray !== undefined && lastWhole >= last.end ? lastWhole : (stray ?? next.start);
  return { end, ownEnd: Math.min(end, first + alignUp(last.end - first, blockSize)) };
}

/**
 * Where a run of small blocks meets larger ones. No node crosses the end of a block, so clean markers at a small step on
 * one side, and nodes that cross that step on the other, were written for different erase sizes.
 */
function blockSizeChange({ markers, spans }: Written): number | undefined {
  const steps = markers.slice(1).map((marker, index) => marker - markers[index]);
  const step = steps.reduce((least, each) => Math.min(least, each), Number.POSITIVE_INFINITY);
  const small = markers.filter((_, index) => steps[index] === step);
  if (small.length < MIN_BLOCKS) return undefined;
  const blockOf = (offset: number): number => Math.floor((offset - small[0]) / step);
  const crossing = spans.filter(({ start, end }) => blockOf(start) !== blockOf(end - 1));
  if (crossing.length === 0) return undefined;
  const smallEnd = small[small.length - 1] + step;
  if (crossing.every(({ start }) => start >= smallEnd)) return smallEnd;
  return crossing.every(({ end }) => end <= small[0]) ? small[0] : undefined;
}

/** One file system may outlive a change of the kernel's erase size, but then some file has nodes on both sides. */
function boundaryAround(at: number, entries: Entry[], pieces: Piece[]): UnknownBoundary | undefined {
  const before = entries.filter(({ node }) => node.offset < at);
  const after = entries.slice(before.length);
  if (before.length === 0 || after.length === 0) return undefined;
  const stampsOfFiles = ({ node }: Entry): string[] => (node.ino > ROOT_INO ? stampsOf(node) : []);
  const stamps = new Set(before.flatMap(stampsOfFiles));
  if (after.flatMap(stampsOfFiles).some((stamp) => stamps.has(stamp))) return undefined;
  return {
    kind: 'unknown',
    start: pieces[before[before.length - 1].piece].end,
    end: pieces[after[0].piece].start,
  };
}

/** Undefined if all the nodes may be one file system's. */
export function findLimit(written: Written, search: Search): Limit | UnknownBoundary | undefined {
  const found = findOtherData(written, search);
  const change = blockSizeChange(written);
  if (!written.firstRepeat && found.length === 0 && change === undefined) return undefined;
  const { pieces, pieceOf } = cutIntoPieces(written);
  const otherData = found.map((other) => ({
    ...other,
    nextPiece: firstWhere(pieces.length, (index) => pieces[index].start >= other.end),
  }));
  const entries = readEntries(written, pieces, pieceOf);
  const { clashes, ties } = compareEntries(entries, nearestTwin(written, pieces));
  const boundary = findBoundary({ pieces, clashes, otherData, ties: () => ties });
  if (!boundary && change !== undefined) return boundaryAround(change, entries, pieces);
  if (boundary?.kind === 'other-data') return { end: boundary.at, ownEnd: boundary.at };
  if (boundary?.kind !== 'neighbour') return boundary;
  return limitBefore(written, pieces[boundary.piece - 1], pieces[boundary.piece]);
}

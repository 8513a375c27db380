// Gathers the evidence for where a YAFFS file system ends and another begins; shared/boundary.ts weighs it.
//
// A driver gives each sequence number to one block, and an object keeps its type until it is deleted. An image tool
// gives all blocks one number, but writes only one header for each object. Places count pages.
import { alignDown, alignUp } from '../../../base/numbers.js';
import { sliceSource } from '../../../mtd/store/source.js';
import type { Search } from '../../../vfs/contract/format.js';
import {
  type Clash,
  FEW_BLOCKS,
  findBoundary,
  type OtherData,
  type Piece,
  Ties,
  type UnknownBoundary,
} from '../../shared/boundary.js';
import { addTo } from '../../shared/groups.js';
import { FIRST_BLOCK, ID, SEQUENCE, SPARE, SUMMARY } from '../layout.js';
import { codecFor } from '../structures/chip.js';
import { USUAL_PAGES_PER_BLOCK } from '../structures/geometry.js';
import { decodeHeader, type Header } from '../structures/header.js';
import { isDeletedDirectory } from '../structures/object.js';
import { isFromTool, isToolSequence, type Tags } from '../structures/tags.js';
import { endOfLikePages, isOurs, PAGE, type Survey } from './survey.js';
import type { Reading } from './trial.js';

/** Pages with one sequence number and no erased ones among them. In YAFFS1, a block. */
interface Run extends Piece {
  sequence: number;
}

interface StoredHeader {
  tags: Tags;
  header: Header;
  piece: number;
}

/** How many pages the first file system may take. From `ownEnd` on, unused ones may be the next one's. */
export interface Cut {
  end: number;
  ownEnd: number;
}

export type Limit = Cut | UnknownBoundary;

/** No chip has fewer pages in a block. Fewer unreadable or erased pages in a row are damage. */
const SHORTEST_BLOCK = 16;

/** A build starts with the root's header or the first object's, in the first block that is ever written. */
export function isFirstOfImage({ id, sequence }: Tags, version: number): boolean {
  return (id === ID.root || id === ID.first) && (version === 1 || sequence <= SEQUENCE.lowest + 1);
}

function cutIntoRuns({ geometry }: Reading, found: Survey): Run[] {
  const { kinds, sequences, headers } = found;
  const headerPages = [...headers.keys(), kinds.length];
  let nextHeader = 0;
  const runs: Run[] = [];
  let blanks = 0;
  let highestId = 0;
  for (let page = 0, end = 0; page < kinds.length; page = end) {
    // Only a header, or the start of a YAFFS1 block, can start a run amid pages that are alike.
    while (headerPages[nextHeader] <= page) nextHeader++;
    end = geometry.version === 1 ? page + 1 : endOfLikePages(found, page, headerPages[nextHeader]);
    if (kinds[page] === PAGE.blank) blanks++;
    const sequence = sequences[page];
    if (!isOurs(kinds[page]) || sequence === SEQUENCE.checkpoint) continue;
    const open = runs.at(-1);
    const tags = headers.get(page);
    const isFirst = tags !== undefined && isFirstOfImage(tags, geometry.version);
    const isBuilt = tags !== undefined && isFromTool(tags, geometry);
    // Images that are joined with no padding show only in that a tool's ids start again.
    const startsAgain = isFirst && isBuilt && tags.id < highestId && isFollowedByFirstObject(headers, page);
    const isNewBlock =
      geometry.version === 1 && open !== undefined && page >= alignUp(open.start + 1, SPARE.pagesPerBlock);
    const followsGap = open !== undefined && (blanks > 0 || page - open.end >= SHORTEST_BLOCK);
    if (open?.sequence === sequence && !followsGap && !startsAgain && !isNewBlock) open.end = end;
    else runs.push({ start: page, end, sequence, beginsImage: isFirst });
    if (isBuilt) highestId = tags.id;
    blanks = 0;
  }
  // What a block held when it went bad is still there, after the pages that carry the mark.
  const isInBadBlock = ({ start, sequence }: Run): boolean =>
    kinds[start - 1] === PAGE.markedBad && start % SHORTEST_BLOCK !== 0 && !isToolSequence(sequence);
  return runs.filter((run) => !isInBadBlock(run));
}

/** An edit repeats the root's header too, but only a build has the first object's right after it. */
function isFollowedByFirstObject(headers: Survey['headers'], page: number): boolean {
  return headers.get(page)?.id === ID.first || headers.get(page + 1)?.id === ID.first;
}

/** Runs with one sequence number that lie too far apart to be one block. */
function sequenceClashes(runs: Run[]): Clash[] {
  const clashes: Clash[] = [];
  const latest = new Map<number, number>();
  for (const [later, { sequence, start, end }] of runs.entries()) {
    // A lone page may have a damaged number.
    if (isToolSequence(sequence) || end - start === 1) continue;
    const earlier = latest.get(sequence);
    latest.set(sequence, later);
    if (earlier !== undefined && start - runs[earlier].end >= SHORTEST_BLOCK)
      clashes.push({ earlier, later });
  }
  return clashes;
}

/** By object id, in the order in which they lie. */
function headersById(
  { pages, geometry }: Reading,
  { headers }: Survey,
  runs: Run[],
): Map<number, StoredHeader[]> {
  const byId = new Map<number, StoredHeader[]>();
  let piece = 0;
  for (const [index, tags] of headers) {
    while (piece < runs.length && runs[piece].end <= index) piece++;
    if (piece === runs.length || index < runs[piece].start) continue;
    const page = pages.pageAt(pages.phase + index * pages.stride);
    if (page) addTo(byId, tags.id, { tags, header: decodeHeader(page.data, geometry), piece });
  }
  return byId;
}

function areTwoObjects(a: StoredHeader, b: StoredHeader, { geometry }: Reading): boolean {
  if (a.header.type !== b.header.type) return true;
  const isSameWrite = a.tags.sequence === b.tags.sequence && a.tags.serial === b.tags.serial;
  const isRenamed = a.header.name !== b.header.name;
  // YAFFS1 marks a header deleted as soon as it is replaced.
  if (geometry.version === 1) return isSameWrite || isRenamed;
  return isFromTool(a.tags, geometry) && isFromTool(b.tags, geometry) && (isSameWrite || isRenamed);
}

function headerClashes(reading: Reading, byId: Map<number, StoredHeader[]>): Clash[] {
  const clashes: Clash[] = [];
  const shadowed = new Set([...byId.values()].flat().map(({ header }) => header.shadows));
  for (const [id, stored] of byId) {
    // The id of a deleted object is given out again, but never by an image tool.
    const mayBeReused = shadowed.has(id) || stored.some(({ header }) => isDeletedDirectory(header.parent));
    if (mayBeReused && reading.geometry.version === 1) continue;
    const compared = mayBeReused ? stored.filter(({ tags }) => isFromTool(tags, reading.geometry)) : stored;
    for (let index = 1; index < compared.length && id >= ID.first; index++) {
      if (areTwoObjects(compared[index - 1], compared[index], reading))
        clashes.push({ earlier: compared[index - 1].piece, later: compared[index].piece });
    }
  }
  return clashes;
}

/** A summary has its block's number, which tells at which page the partition starts. */
function originBySummary(
  { pages }: Reading,
  { kinds, cpuEndian }: Survey,
  { start, end, sequence }: Run,
): number | undefined {
  // Only a whole block tells how long blocks are.
  const isWhole = (end - start) % SHORTEST_BLOCK === 0 && !isToolSequence(sequence);
  const page =
    isWhole && kinds[end - 1] === PAGE.summary && pages.pageAt(pages.phase + (end - 1) * pages.stride);
  return page
    ? start - (SUMMARY.get('block', page.data, cpuEndian) - FIRST_BLOCK) * (end - start)
    : undefined;
}

/** Runs that show a partition to start after the first run: by a summary, or by being the start of a tool's image. */
function startClashes(reading: Reading, found: Survey, runs: Run[]): Clash[] {
  const { kinds, headers } = found;
  const clashes: Clash[] = [];
  // The last run that ends before each page, and how many pages before it carry a bad-block mark.
  const lastRun = new Int32Array(kinds.length + 1).fill(-1);
  const badMarks = new Uint32Array(kinds.length + 1);
  for (const [index, { end }] of runs.entries()) lastRun[end] = index;
  for (let page = 0; page < kinds.length; page++) {
    lastRun[page + 1] = Math.max(lastRun[page + 1], lastRun[page]);
    badMarks[page + 1] =
      badMarks[page] + Number(kinds[page] === PAGE.markedBad && kinds[page - 1] !== PAGE.markedBad);
  }
  for (const [later, run] of runs.entries()) {
    const tags = headers.get(run.start);
    const isBuilt =
      tags !== undefined && run.sequence === SEQUENCE.lowest && isFromTool(tags, reading.geometry);
    const followsDriver = later > 0 && !isToolSequence(runs[later - 1].sequence);
    if (isBuilt && followsDriver && isFollowedByFirstObject(headers, run.start))
      clashes.push({ earlier: later - 1, later });
    const origin = originBySummary(reading, found, run);
    if (origin === undefined || origin < runs[0].end || origin > run.start) continue;
    // Flashing passes over bad blocks, which moves the later ones away from the numbers in their summaries.
    const shift = (origin - runs[0].start) / (run.end - run.start);
    if (shift > badMarks[run.start] + FEW_BLOCKS) clashes.push({ earlier: lastRun[origin], later });
  }
  return clashes;
}

function findTies(reading: Reading, found: Survey, runs: Run[], byId: Map<number, StoredHeader[]>): Ties {
  const { pages, geometry } = reading;
  const codec = codecFor(geometry);
  const tagsAt = (index: number): Tags | undefined => {
    const page = pages.pageAt(pages.phase + index * pages.stride);
    return page && codec.decode(page);
  };
  const ties = new Ties();
  const bySequence = new Map<number, number>();
  const repeated = new Set<number>();
  for (const [piece, { sequence }] of runs.entries()) {
    if (bySequence.has(sequence)) repeated.add(sequence);
    bySequence.set(sequence, piece);
  }
  for (const [piece, run] of runs.entries()) {
    const origin = originBySummary(reading, found, run);
    if (origin !== undefined) ties.add(`origin ${origin}`, piece);
    // A file that is being written carries on from the last page of one block to the first page of the next.
    const isNumberedOnce = !repeated.has(run.sequence) && !repeated.has(run.sequence - 1);
    const adjoining = runs[piece - 1]?.end === run.start ? piece - 1 : undefined;
    const previous = (isNumberedOnce ? bySequence.get(run.sequence - 1) : undefined) ?? adjoining;
    if (previous === undefined) continue;
    const before = tagsAt(runs[previous].end - 1);
    const after = tagsAt(run.start);
    if (before && after && before.id === after.id && before.index + 1 === after.index) {
      ties.add(`file across ${piece}`, previous);
      ties.add(`file across ${piece}`, piece);
    }
  }
  for (const [id, stored] of byId) {
    const writes = new Set<string>();
    for (const { header, tags, piece } of id >= ID.first ? stored : []) {
      const stamp = `${id} ${header.atime} ${header.name}`;
      if (isDeletedDirectory(header.parent)) continue;
      ties.add(stamp, piece);
      // Two file systems with the same files have the same stamps, in blocks of the same number or from a tool.
      if (writes.has(stamp) && (repeated.has(tags.sequence) || isFromTool(tags, geometry)))
        ties.distrust(stamp);
      writes.add(stamp);
    }
  }
  return ties;
}

function findOtherData({ pages }: Reading, { kinds }: Survey, runs: Run[], search: Search): OtherData[] {
  const found: OtherData[] = [];
  for (let nextPiece = 1; nextPiece < runs.length; nextPiece++) {
    const from = runs[nextPiece - 1].end;
    const end = runs[nextPiece].start;
    const gap = kinds.subarray(from, end);
    const isOther = (kind: number): boolean => kind === PAGE.unknown || kind === PAGE.foreign;
    const count = gap.filter(isOther).length;
    if (count === 0 || gap.length < SHORTEST_BLOCK) continue;
    const start = from + gap.findIndex(isOther);
    const content = sliceSource(pages.dataView(), start * pages.layout.pageSize);
    const isKnown = search.isKnownContent?.(content) ?? false;
    // A lone page is what a power cut leaves.
    if (isKnown || count > 1)
      found.push({ start, end, nextPiece, isKnown, isLong: count > FEW_BLOCKS * USUAL_PAGES_PER_BLOCK });
  }
  return found;
}

/** Which of the unused pages before the run `piece` are the first file system's. */
function limitBefore(reading: Reading, found: Survey, runs: Run[], piece: number): Limit {
  const { kinds, sequences } = found;
  const from = runs[piece - 1].end;
  const next = runs[piece];
  for (const run of runs.slice(piece)) {
    const origin = originBySummary(reading, found, run);
    if (origin !== undefined && origin >= from && origin <= next.start)
      return { end: origin, ownEnd: origin };
  }
  if (next.beginsImage) return { end: next.start, ownEnd: next.start };
  // A checkpoint goes into its partition's first erased blocks, so one that follows an erased block is the next one's.
  const blockSize = runs.slice(0, piece).reduce((most, { start, end }) => Math.max(most, end - start), 0);
  for (let page = from, blanks = 0; page < next.start; page++) {
    if (sequences[page] === SEQUENCE.checkpoint && blanks >= blockSize) return { end: page, ownEnd: page };
    blanks = kinds[page] === PAGE.blank ? blanks + 1 : 0;
  }
  const { start } = runs[0];
  const end = start + Math.max(from - start, alignDown(next.start - start, SHORTEST_BLOCK));
  return { end, ownEnd: Math.min(end, start + alignUp(from - start, SHORTEST_BLOCK)) };
}

/** Undefined if all the pages may be one file system's. */
export function findLimit(reading: Reading, found: Survey, search: Search): Limit | undefined {
  const runs = cutIntoRuns(reading, found);
  if (runs.length < 2) return undefined;
  const otherData = findOtherData(reading, found, runs, search);
  const byPlace =
    reading.geometry.version === 2 ? [...sequenceClashes(runs), ...startClashes(reading, found, runs)] : [];
  const ids = new Set(Array.from(found.headers.values(), ({ id }) => id));
  if (ids.size === found.headers.size && byPlace.length === 0 && otherData.length === 0) return undefined;

  const byId = headersById(reading, found, runs);
  const clashes = [...byPlace, ...headerClashes(reading, byId)];
  const ties = (): Ties => findTies(reading, found, runs, byId);
  const boundary = findBoundary({ pieces: runs, clashes, otherData, ties });
  if (boundary?.kind === 'other-data') return { end: boundary.at, ownEnd: boundary.at };
  return boundary?.kind === 'neighbour' ? limitBefore(reading, found, runs, boundary.piece) : boundary;
}

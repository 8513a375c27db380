// Finds a JFFS2 file system in a file, and works out the flash that it was written for.
//
// JFFS2 has no superblock, so everything is deduced from the nodes, in this order:
//
// 1. The anchor is the first node whose header CRC holds, or else a clean marker in an OOB. It gives the byte order.
// 2. The reading says whether OOB bytes lie between the pages (pages.ts). Later steps see the data bytes alone.
// 3. The surveys list every node header (survey.ts) and every OOB clean marker (oob.ts).
// 4. If the nodes are those of several partitions, all but the first partition's are dropped (neighbours.ts).
// 5. The grid of erase blocks follows from summaries, clean markers, or the places that no node crosses (blocks.ts).
// 6. The extent is the blocks that hold nodes, and the unused ones next to them (extent.ts).
//
// Where step 5 proves nothing, the erase size is marked as assumed and every other possible size is listed
// (guess.ts), so that an edit can be right for all of them.
import { type Endian, ERASED } from '../../../base/bytes.js';
import { alignDown, alignUp, formatSize, gcd, KIB, MIB, type Range } from '../../../base/numbers.js';
import { type ByteSource, skipSourceFill } from '../../../mtd/store/source.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { Found, Search } from '../../../vfs/contract/format.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import { unknownBoundary } from '../../shared/neighbours.js';
import {
  EARLY_MAGIC,
  END_MARKER,
  ERASE_SIZE_UNIT,
  HEADER,
  MAGIC,
  NODE_ALIGNMENT,
  NODE_TYPE,
} from '../layout.js';
import { resemblesNode } from '../read/diagnose.js';
import { type Jffs2Geometry, requireValidEraseSize } from '../structures/geometry.js';
import { type Anchor, findAnchor } from './anchor.js';
import { type Grid, inferGrid } from './blocks.js';
import { findExtent } from './extent.js';
import { findOtherEraseSizes, guessEraseSize, inferPageSize } from './guess.js';
import { findLimit } from './neighbours.js';
import { type OobSurvey, surveyOob } from './oob.js';
import { chooseReading, explainUnknownLayout, type Reading } from './pages.js';
import { type Repeat, type Span, surveyNodes } from './survey.js';

interface Probed extends Pick<Found, 'offset' | 'size' | 'ownSize' | 'trailer' | 'explainPieces'> {
  geometry: Jffs2Geometry;
  findings: Finding[];
}

/** How much damage, or how many bad blocks, may lie between a file system's start and its first node. */
const LEAD_IN = 2 * MIB;
const LONGEST_DAMAGED_NODE = 64 * KIB;
/** So few foreign blocks at an end are more likely wrecked ones than another partition. */
const SUSPECT_BLOCKS = 2;

/** Where writing began: at the anchor, or a little before it if the first nodes are damaged. */
function firstWritten({ data, anchorAt }: Reading, endian: Endian): number {
  const first = alignDown(skipSourceFill(data, ERASED, 0, anchorAt), NODE_ALIGNMENT);
  if (first === 0 && anchorAt === HEADER.size) return 0;
  const isNear = anchorAt - first <= LONGEST_DAMAGED_NODE;
  const start = data.read(first, 2 * HEADER.size);
  // At the very start of a file, the magic alone is no coincidence.
  const hasMagic = first === 0 && start.length >= HEADER.size && HEADER.get('magic', start, endian) === MAGIC;
  return isNear && (hasMagic || resemblesNode(start, endian)) ? first : anchorAt;
}

/** Warns of a block or two of other data at either end of a dump, since those may be wrecked blocks of our own. */
function describeSurroundings(extent: Range, size: number, { blockSize, source }: Grid): Finding[] {
  const endsWithBlock = extent.end % blockSize === 0 || (source !== 'assumed' && extent.end === size);
  if (extent.start % blockSize !== 0 || !endsWithBlock) return [];
  const sides = [
    { where: 'before', length: extent.start },
    { where: 'after', length: size - extent.end },
  ];
  return sides
    .filter(({ length }) => length > 0 && length % blockSize === 0 && length <= SUSPECT_BLOCKS * blockSize)
    .map(({ where, length }) => ({
      code: 'foreign-blocks',
      severity: 'warning',
      message: `the ${formatSize(length)} ${where} the file system hold other data; if they were part of it, what they held is lost`,
    }));
}

function anchorOf(source: ByteSource, { hints, before, named }: Search): Anchor | undefined {
  const erased = skipSourceFill(source, ERASED);
  const endians: Endian[] = hints.endian ? [hints.endian] : ['little', 'big'];
  // Erased flash is an empty file system, but only to someone who says that it is one.
  if (erased === source.size)
    return named && erased > 0 ? { offset: 0, endian: endians[0], magic: MAGIC, inOob: false } : undefined;
  const limit = Math.max(before, erased) + LEAD_IN;
  return findAnchor(source, endians, limit, MAGIC) ?? findAnchor(source, endians, limit, EARLY_MAGIC);
}

/** What the passes over the data have found. Offsets count data bytes. */
interface Evidence {
  anchor: Anchor;
  reading: Reading;
  spans: Span[];
  firstRepeat?: Repeat;
  endMarkerAt?: number;
  oob?: OobSurvey;
  /** Where the blocks with a clean marker start. */
  markers: number[];
  /** Where writing began. */
  first: number;
  /** From there, or an earlier clean marker, to the last node or marker. */
  written: Range;
}

const isCleanMarker = ({ type }: Span): boolean => type === NODE_TYPE.cleanmarker;

function gatherEvidence(anchor: Anchor, reading: Reading, atStart: boolean): Evidence {
  const { data, pages, anchorAt } = reading;
  const { spans, firstRepeat, endMarkerAt } = surveyNodes(data, anchorAt, anchor);
  const oob = pages && surveyOob(pages, anchorAt, anchor.endian);
  const markers = oob?.markers.length ? oob.markers : spans.filter(isCleanMarker).map(({ start }) => start);
  const first = firstWritten(reading, anchor.endian);
  const lastMarker = markers.at(-1);
  const written = {
    start: atStart ? 0 : Math.min(first, oob?.markers[0] ?? first),
    end: Math.max(spans.at(-1)?.end ?? first, lastMarker === undefined ? 0 : lastMarker + 1),
  };
  return { anchor, reading, spans, firstRepeat, endMarkerAt, oob, markers, first, written };
}

/** Leaves out what lies from `end` on. */
function evidenceBefore(evidence: Evidence, end: number): Evidence {
  const spans = evidence.spans.filter(({ start }) => start < end);
  const markers = evidence.markers.filter((start) => start < end);
  const lastWritten = Math.max(spans.at(-1)?.end ?? evidence.first, (markers.at(-1) ?? -1) + 1);
  const written = { start: evidence.written.start, end: lastWritten };
  return { ...evidence, spans, markers, written, endMarkerAt: undefined };
}

/** Whether the page at this data offset carries a bad-block mark. */
function isMarkedBad({ reading: { pages }, oob }: Evidence, offset: number): boolean {
  const badMark = oob?.nand.badMark;
  if (!pages || badMark === undefined) return false;
  const page = pages.pageAt(pages.fileOffset(alignDown(offset, pages.layout.pageSize)));
  return page !== undefined && page.oob[badMark] !== ERASED;
}

/** The length of the clean markers in the data, or 0 if there are none. */
function markerSizeOf(spans: Span[], blockSize: number): number {
  const marker = spans.find(isCleanMarker);
  const length = marker ? marker.end - marker.start : 0;
  // An edit would repeat an absurd length in every block.
  return length > blockSize / 2 ? HEADER.size : length;
}

function geometryOf(evidence: Evidence, grid: Grid, extent: Range, hints: GeometryHints): Jffs2Geometry {
  const { anchor, spans, oob, markers, first, written } = evidence;
  const { blockSize, source: eraseSizeSource } = grid;
  const dataSize = extent.end - extent.start;
  const others = eraseSizeSource === 'assumed' && !oob ? findOtherEraseSizes(spans, grid, dataSize) : [];
  // Only NOR has clean markers in its data, so without any this may be NAND that was dumped without its OOB.
  const pageSize = hints.pageSize ?? (markers.length === 0 ? inferPageSize(spans, grid, others) : undefined);
  const hasPages = pageSize !== undefined && blockSize % pageSize === 0;
  const nand = oob?.nand ?? (hasPages ? { pageSize, oobSize: 0 } : undefined);
  const geometry: Jffs2Geometry = {
    endian: anchor.endian,
    magic: anchor.magic,
    blockSize,
    eraseSize: blockSize,
    eraseSizeSource,
    markerSize: markerSizeOf(spans, blockSize),
    nand,
    hints,
  };
  if (eraseSizeSource === 'assumed') {
    geometry.otherEraseSizes = others.filter((eraseSize) => eraseSize % (nand?.pageSize ?? 1) === 0);
    const guess = guessEraseSize(geometry, dataSize, written.end - extent.start);
    // Writing began at the start of a block, however many erased ones lie before it.
    const lead = first - extent.start;
    geometry.eraseSize = lead % blockSize === 0 ? gcd(guess, lead) : guess;
  }
  return geometry;
}

/** Records OpenWrt's end marker, which lies at the data offset `markerAt` and `offset` bytes into the file system. */
function addEndMarker(
  probed: Probed,
  { data, pages }: Reading,
  extent: Range,
  markerAt: number,
  offset: number,
): void {
  const markerEnd = markerAt + END_MARKER.length;
  const endsFile = extent.end === markerAt && skipSourceFill(data, ERASED, markerEnd) === data.size;
  probed.geometry.endMarker = { tailLength: endsFile ? data.size - markerAt : undefined };
  if (endsFile && !pages) probed.trailer = { padding: data.size - markerEnd };
  const ignored = data.size > markerEnd ? '; its kernel erases all that follows' : '';
  const message = `the file system ends at OpenWrt's end marker${ignored}`;
  probed.findings.push({ code: 'end-marker', severity: 'note', message, offset });
}

export function probe(source: ByteSource, search: Search): Probed | undefined {
  const { hints, atStart } = search;
  const anchor = anchorOf(source, search);
  const reading = anchor && chooseReading(source, anchor, search);
  if (!anchor || !reading || (atStart && reading.phase !== 0)) return undefined;
  const { endian, magic } = anchor;
  const { data, pages, phase } = reading;
  const all = gatherEvidence(anchor, reading, atStart);
  const isBad = (start: number): boolean => isMarkedBad(all, start);
  const boundary = search.bounded ? undefined : findLimit({ ...all, data, isBad }, search);
  const cut = boundary && 'ownEnd' in boundary ? boundary : undefined;
  const evidence = cut ? evidenceBefore(all, cut.end) : all;
  const { spans, markers, first, written, endMarkerAt } = evidence;

  const unit = pages?.layout.pageSize ?? hints.pageSize ?? ERASE_SIZE_UNIT;
  if (hints.eraseSize !== undefined) requireValidEraseSize(hints.eraseSize, unit);
  const grid = inferGrid({ data, endian, magic, spans, markers, unit }, first, atStart, hints.eraseSize);

  const limit = cut?.end ?? endMarkerAt ?? data.size;
  const extent = findExtent({ data, endian, grid, isBad, aligned: phase === 0 }, written, limit);
  if (search.bounded && extent.start === 0 && phase === 0) extent.end = limit;
  const fileOffset = (at: number): number =>
    at >= data.size ? source.size : (pages?.fileOffset(at) ?? phase + at);
  const offset = fileOffset(extent.start);
  if (offset >= search.before || extent.start < 0) return undefined;

  const probed: Probed = {
    offset,
    size: fileOffset(extent.end) - offset,
    geometry: geometryOf(evidence, grid, extent, hints),
    findings: describeSurroundings(extent, limit, grid),
    // A closure would keep this function's variables alive, and with them a span for every node.
    explainPieces: explainUnknownLayout.bind(undefined, reading, anchor),
  };
  if (cut && alignUp(cut.ownEnd - extent.start, grid.blockSize) < extent.end - extent.start)
    probed.ownSize = fileOffset(cut.ownEnd) - offset;
  if (boundary && 'kind' in boundary) {
    const { start, end } = boundary;
    probed.findings.push(
      unknownBoundary({ start: fileOffset(start) - offset, end: fileOffset(end) - offset }),
    );
  }
  if (endMarkerAt !== undefined)
    addEndMarker(probed, reading, extent, endMarkerAt, fileOffset(endMarkerAt) - offset);
  return probed;
}

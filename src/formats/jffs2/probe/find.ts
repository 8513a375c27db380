import { type Endian, ERASED } from '../../../base/bytes.js';
import { alignDown, formatSize, gcd, KIB, MIB, type Range } from '../../../base/numbers.js';
import { type ByteSource, skipSourceFill } from '../../../mtd/store/source.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { Found, Search } from '../../../vfs/contract/format.js';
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
import { type Jffs2Geometry, type NandShape, requireValidEraseSize } from '../structures/geometry.js';
import { type Anchor, findAnchor } from './anchor.js';
import { type Grid, inferGrid } from './blocks.js';
import { findExtent } from './extent.js';
import { findOtherEraseSizes, guessEraseSize, inferPageSize } from './guess.js';
import { surveyOob } from './oob.js';
import { chooseReading, type Reading } from './pages.js';
import { surveyNodes } from './survey.js';

interface Probed {
  offset: number;
  size: number;
  geometry: Jffs2Geometry;
  findings: Finding[];
  trailer?: Found['trailer'];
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

function describeSurroundings(extent: Range, size: number, { blockSize, source }: Grid): Finding[] {
  const known = source !== 'assumed';
  const sides = [
    { where: 'before', length: extent.start },
    { where: 'after', length: size - extent.end },
  ];
  return sides
    .filter(({ length }) => length > 0 && length % blockSize === 0 && length <= SUSPECT_BLOCKS * blockSize)
    .filter(
      () =>
        extent.start % blockSize === 0 && (extent.end % blockSize === 0 || (known && extent.end === size)),
    )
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

export function probe(source: ByteSource, search: Search): Probed | undefined {
  const { hints, atStart } = search;
  const anchor = anchorOf(source, search);
  const reading = anchor && chooseReading(source, anchor, hints, atStart);
  if (!anchor || !reading || (atStart && reading.phase !== 0)) return undefined;
  const { endian, magic } = anchor;
  const { data, pages, phase, anchorAt } = reading;

  const { spans, endMarkerAt } = surveyNodes(data, anchorAt, anchor);
  const inBand = spans.filter(({ type }) => type === NODE_TYPE.cleanmarker);
  const oob = pages && surveyOob(pages, anchorAt, endian);
  const markers = oob?.markers.length ? oob.markers : inBand.map(({ start }) => start);
  const unit = pages?.layout.pageSize ?? hints.pageSize ?? ERASE_SIZE_UNIT;
  if (hints.eraseSize !== undefined) requireValidEraseSize(hints.eraseSize, unit);
  const first = firstWritten(reading, endian);
  const grid = inferGrid({ data, endian, magic, spans, markers, unit }, first, atStart, hints.eraseSize);

  const badMark = oob?.nand.badMark;
  const isBad = (start: number): boolean => {
    const page = pages?.pageAt(pages.fileOffset(alignDown(start, unit)));
    return page !== undefined && badMark !== undefined && page.oob[badMark] !== ERASED;
  };
  const written = {
    start: atStart ? 0 : Math.min(first, oob?.markers[0] ?? first),
    end: Math.max(
      spans.at(-1)?.end ?? first,
      markers.at(-1) === undefined ? 0 : (markers.at(-1) as number) + 1,
    ),
  };
  const extent = findExtent(
    { data, endian, grid, isBad, aligned: phase === 0 },
    written,
    endMarkerAt ?? data.size,
  );
  const fileOffset = (at: number): number =>
    at >= data.size ? source.size : (pages?.fileOffset(at) ?? phase + at);
  const offset = fileOffset(extent.start);
  if (offset >= search.before || extent.start < 0) return undefined;

  const dataSize = extent.end - extent.start;
  const others = grid.source === 'assumed' && !pages ? findOtherEraseSizes(spans, grid, dataSize) : [];
  const pageSize = hints.pageSize ?? (markers.length === 0 ? inferPageSize(spans, grid, others) : undefined);
  const paged = pageSize !== undefined && grid.blockSize % pageSize === 0;
  const nand: NandShape | undefined = oob?.nand ?? (paged ? { pageSize, oobSize: 0 } : undefined);
  const { blockSize, source: eraseSizeSource } = grid;
  const markerLength = inBand.length > 0 ? inBand[0].end - inBand[0].start : 0;
  // An edit would repeat it in every block.
  const markerSize = markerLength > blockSize / 2 ? HEADER.size : markerLength;

  const geometry: Jffs2Geometry = {
    endian,
    magic,
    blockSize,
    eraseSize: blockSize,
    eraseSizeSource,
    markerSize,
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

  const size = fileOffset(extent.end) - offset;
  const findings = describeSurroundings(extent, endMarkerAt ?? data.size, grid);
  let trailer: Found['trailer'];
  if (endMarkerAt !== undefined) {
    const markerEnd = endMarkerAt + END_MARKER.length;
    const endsFile = extent.end === endMarkerAt && skipSourceFill(data, ERASED, markerEnd) === data.size;
    geometry.endMarker = { tailLength: endsFile ? data.size - endMarkerAt : undefined };
    if (endsFile && !pages) trailer = { padding: data.size - markerEnd };
    const ignored = data.size - endMarkerAt > END_MARKER.length ? '; its kernel erases all that follows' : '';
    const message = `the file system ends at OpenWrt's end marker${ignored}`;
    findings.push({
      code: 'end-marker',
      severity: 'note',
      message,
      offset: fileOffset(endMarkerAt) - offset,
    });
  }
  return { offset, size, findings, trailer, geometry };
}

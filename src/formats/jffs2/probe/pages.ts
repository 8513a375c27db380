// Finds out whether OOB bytes lie between an image's pages.
import { indexOfBytes, isFilled } from '../../../base/bytes.js';
import { alignDown, KIB, MIB } from '../../../base/numbers.js';
import { NandFlash } from '../../../mtd/chip/nand.js';
import { freeOobOffset, type PageShape, pageShapes } from '../../../mtd/chip/oob.js';
import { Medium } from '../../../mtd/store/medium.js';
import { Overlay } from '../../../mtd/store/overlay.js';
import { type ByteSource, sliceSource } from '../../../mtd/store/source.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import { ERASE_SIZE_UNIT, NODE_ALIGNMENT, NODE_TYPE, SMALLEST_PAGE } from '../layout.js';
import { scanBytes } from '../read/scan.js';
import { oobMarker } from '../structures/geometry.js';
import { type Item, isLogNode, padded } from '../structures/nodes.js';
import type { Anchor } from './anchor.js';
import { detectHamming } from './oob.js';

/** One reading of a file: where its pages start, and their data bytes without the OOB. */
export interface Paging {
  /** The file offset of the first whole page, or of the first aligned word if there is no OOB. */
  phase: number;
  data: ByteSource;
  /** Where the anchor lies in `data`. */
  anchorAt: number;
  /** Only if there is OOB. Each page counts as a block, since the block size is not known yet. */
  chip?: NandFlash;
}

const SAMPLE = 96 * KIB;
/** With few nodes to go by, it takes the clean markers of several blocks. */
const MARKER_SAMPLE = 2 * MIB;
/** In bytes of verified nodes: what a marker in the OOB is worth, and what an odd gap costs. */
const MARKER_WORTH = 64;
const GAP_COST = 16;

function withoutOob(source: ByteSource, anchor: number): Paging {
  const phase = anchor % NODE_ALIGNMENT;
  return { phase, data: sliceSource(source, phase), anchorAt: anchor - phase };
}

function withOob(source: ByteSource, geometry: PageShape, phase: number, anchor: number): Paging {
  const stride = geometry.pageSize + geometry.oobSize;
  const chip = new NandFlash(new Medium(new Overlay(sliceSource(source, phase))), {
    ...geometry,
    pagesPerBlock: 1,
  });
  const size = chip.storedSize;
  const read = (offset: number, length: number): Uint8Array =>
    chip.read(Math.min(offset, size), Math.max(0, Math.min(length, size - offset)));
  const inPage = (anchor - phase) % stride;
  const pageStart = Math.floor((anchor - phase) / stride) * geometry.pageSize;
  return {
    phase,
    data: { size, read },
    anchorAt: pageStart + (inPage < geometry.pageSize ? inPage : 0),
    chip,
  };
}

interface Fit {
  /** Bytes in nodes that verify, and credit for markers. */
  verified: number;
  /** Bytes that do not verify, and a charge for gaps. */
  unexplained: number;
  /** Counted from the anchor. */
  items: Item[];
}

function measure({ data, anchorAt, phase, chip }: Paging, anchor: Anchor): Fit {
  // Every reading gets the same stretch of the file, or one that skips more would reach more nodes.
  const stretch = anchor.offset - phase + (anchor.inOob ? MARKER_SAMPLE : SAMPLE);
  const { pageSize, oobSize } = chip?.geometry ?? { pageSize: 1, oobSize: 0 };
  const stride = pageSize + oobSize;
  const length = Math.floor(stretch / stride) * pageSize + Math.min(stretch % stride, pageSize) - anchorAt;
  const items = scanBytes(data.read(anchorAt, length), 0, anchor.endian, anchor.magic);
  const fit = { verified: 0, unexplained: 0, items };
  let previousEnd = 0;
  for (const item of items) {
    // Bare zeros pass for padding too, but have no checksum to their credit.
    if (item.kind === 'padding') fit.verified += item.type === NODE_TYPE.padding ? MARKER_WORTH : 0;
    else if (item.kind !== 'damage') fit.verified += item.length;
    // The sample's end may cut a node, and what that holds could look like anything.
    else if (item.problem === 'overrun') break;
    else fit.unexplained += item.length;
    const unit = item.kind === 'cleanmarker' ? ERASE_SIZE_UNIT : SMALLEST_PAGE;
    if (item.offset > previousEnd && item.offset % unit !== 0) fit.unexplained += GAP_COST;
    previousEnd = padded(item.offset + item.length);
  }
  return fit;
}

/** The file offsets of OOB clean markers on both sides of the anchor: Linux may start writing in any block. */
function markersAround(source: ByteSource, { offset, endian }: Anchor): number[] {
  const from = Math.max(0, offset - MARKER_SAMPLE);
  const window = source.read(from, offset - from + MARKER_SAMPLE);
  const marker = oobMarker(endian);
  const offsets: number[] = [];
  for (let at = indexOfBytes(window, marker); at >= 0; at = indexOfBytes(window, marker, at + marker.length))
    offsets.push(from + at);
  return offsets;
}

function hasEcc({ chip, anchorAt }: Paging): boolean {
  if (!chip) return false;
  return detectHamming(chip.geometry, [chip.readRawPage(chip.blockOf(anchorAt))]) !== undefined;
}

/** Whether a node that verifies as the file lies runs right through what would be an OOB, and not a blank one. */
function isRefuted(
  source: ByteSource,
  anchor: Anchor,
  plain: Fit,
  { pageSize, oobSize }: PageShape,
  phase: number,
): boolean {
  return plain.items.some((item) => {
    const start = anchor.offset + item.offset;
    const oobAt = phase + alignDown(start - phase, pageSize + oobSize) + pageSize;
    if (!isLogNode(item) || oobAt < start || oobAt + oobSize > start + item.length) return false;
    const oob = source.read(oobAt, oobSize);
    return !isFilled(oob, oob[0]);
  });
}

/** The reading under which the most nodes verify, or undefined if the hints allow none. */
export function choosePaging(
  source: ByteSource,
  anchor: Anchor,
  hints: GeometryHints,
  atStart: boolean,
): Paging | undefined {
  const plain = withoutOob(source, anchor.offset);
  if (hints.oobSize === 0) return anchor.inOob ? undefined : plain;
  const plainFit = measure(plain, anchor);
  const plainAllowed = hints.oobSize === undefined && !anchor.inOob;
  if (plainAllowed && plainFit.unexplained === 0) return plain;

  const markers = markersAround(source, anchor);
  let best = plainAllowed ? plain : undefined;
  let bestScore = plainAllowed ? plainFit.verified - plainFit.unexplained : Number.NEGATIVE_INFINITY;
  for (const geometry of pageShapes(hints)) {
    const stride = geometry.pageSize + geometry.oobSize;
    const pageStart =
      anchor.offset - (anchor.inOob ? geometry.pageSize + freeOobOffset(geometry.pageSize) : 0);
    for (const phase of new Set(atStart || pageStart < 0 ? [0] : [0, pageStart % stride])) {
      if (plainAllowed && isRefuted(source, anchor, plainFit, geometry, phase)) continue;
      const paging = withOob(source, geometry, phase, anchor.offset);
      const { verified: inNodes, unexplained } = measure(paging, anchor);
      const inOob = markers.filter((at) => (at - phase) % stride >= geometry.pageSize);
      const verified = inNodes + inOob.length * MARKER_WORTH;
      const wholePages = (source.size - phase) % stride === 0;
      // Hiding garbage in supposed OOB is no evidence, unless none is left or it is the page's ECC.
      const winsTie = wholePages && verified === plainFit.verified && (unexplained === 0 || hasEcc(paging));
      if (plainAllowed && verified <= plainFit.verified && !winsTie) continue;
      if (anchor.inOob && verified === 0) continue;
      const score = verified - unexplained + (wholePages && paging.data.size > 0 ? 0.5 : 0);
      if (score > bestScore + (best === plain ? 0.5 : 0)) [best, bestScore] = [paging, score];
    }
  }
  return best;
}

// Finds out whether OOB bytes lie between an image's pages, by scoring the chip layer's candidates.
//
// Under a wrong reading, every node that crosses a page's end fails its CRC: either OOB bytes are left inside it, or
// bytes of its own are taken out. So each reading scans the same stretch of the file, and earns the bytes of the nodes
// that verify, less the bytes that nothing explains. The plain reading, with no OOB, wins unless another does better.
// A dump whose own codes show its layout needs no scoring.
import { indexOfBytes, isFilled } from '../../../base/bytes.js';
import { alignDown, KIB, MIB } from '../../../base/numbers.js';
import { candidateImages, type PagedImage } from '../../../mtd/chip/candidates.js';
import { guessedInterleavings, layoutsAt } from '../../../mtd/chip/detect/guesses.js';
import { findCodedPages, type PageKnowledge } from '../../../mtd/chip/detect/locate.js';
import { OobSample } from '../../../mtd/chip/oob-sample.js';
import { freeOobOffset, type PageLayout } from '../../../mtd/chip/page-layout.js';
import { type ByteSource, peekAt, sliceSource } from '../../../mtd/store/source.js';
import type { Search } from '../../../vfs/contract/format.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import { ERASE_SIZE_UNIT, NODE_ALIGNMENT, NODE_TYPE, SMALLEST_PAGE } from '../layout.js';
import { scanBytes } from '../read/scan.js';
import { oobMarker } from '../structures/geometry.js';
import { type Item, isLogNode, padded } from '../structures/nodes.js';
import { type Anchor, findAnchor } from './anchor.js';

/** One way to read a file as flash. */
export interface Reading {
  /** The file offset of the first whole page, or of the first aligned word if there is no OOB. */
  phase: number;
  /** The data bytes from there on, without the OOB. */
  data: ByteSource;
  /** Where the anchor lies in `data`. */
  anchorAt: number;
  /** Only if there is OOB. */
  pages?: PagedImage;
}

const SAMPLE = 96 * KIB;
/** With few nodes to go by, it takes the clean markers of several blocks. */
const MARKER_SAMPLE = 2 * MIB;
/** In bytes of verified nodes: what a marker in the OOB is worth, and what an odd gap costs. */
const MARKER_WORTH = 64;
const GAP_COST = 16;
/** Unexplained bytes up to this share of the verified ones are put down to damage, and not to an interleaving. */
const DAMAGED_SHARE = 1 / 16;
const LARGEST_SECTOR = KIB;
const SECTORS_SAMPLED = 16;
/** Chips with small pages have this many in a block, and no node crosses a block's end. */
const PAGES_IN_SMALL_BLOCK = 32;
/** Less than one byte, so it only breaks ties: for the plain reading, and for one that ends with a whole page. */
const TIE_BREAK = 0.5;

function withoutOob(source: ByteSource, anchor: Anchor): Reading {
  const phase = anchor.offset % NODE_ALIGNMENT;
  return { phase, data: sliceSource(source, phase), anchorAt: anchor.offset - phase };
}

function withOob(pages: PagedImage, { offset }: Anchor): Reading {
  const pageStart = pages.pageOf(offset) * pages.layout.pageSize;
  const anchorAt = pages.isInOob(offset) ? pageStart : pages.dataBefore(offset);
  return { phase: pages.phase, data: pages.dataView(), anchorAt, pages };
}

interface Fit {
  /** Bytes in nodes that verify, and credit for markers. */
  verified: number;
  /** Bytes that do not verify, and a charge for gaps. */
  unexplained: number;
  /** Their offsets count from the anchor. */
  items: Item[];
}

function measure({ data, anchorAt, phase, pages }: Reading, anchor: Anchor): Fit {
  // Every reading gets the same stretch of the file, or one that skips more would reach more nodes.
  const fileEnd = anchor.offset + (anchor.inOob ? MARKER_SAMPLE : SAMPLE);
  const dataEnd = pages ? pages.dataBefore(fileEnd) : fileEnd - phase;
  const items = scanBytes(peekAt(data, anchorAt, dataEnd - anchorAt), 0, anchor.endian, anchor.magic);
  const fit = { verified: 0, unexplained: 0, items };
  let previousEnd = 0;
  for (const item of items) {
    // Bare zeros pass for padding too, but have no checksum to their credit.
    if (item.kind === 'padding') fit.verified += item.type === NODE_TYPE.padding ? MARKER_WORTH : 0;
    else if (item.kind !== 'damage') fit.verified += item.length;
    // The sample's end may cut a node, and what that holds could look like anything.
    else if (item.problem === 'overrun') break;
    else fit.unexplained += item.length;
    // After erased bytes, a writer starts again at a page, and puts a clean marker at a block.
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

function anchorPageHasEcc(pages: PagedImage, anchor: Anchor): boolean {
  const sample = new OobSample(pages.layout, 1);
  pages.forEachPage((page) => sample.add(page), pages.pageOf(anchor.offset), 1);
  return sample.detect({ bytes: [] }).ecc !== undefined;
}

/** Whether a node that verifies with no OOB taken out runs right through what would be an OOB, and not a blank one. */
function isRefuted(pages: PagedImage, anchor: Anchor, plain: Fit): boolean {
  return plain.items.filter(isLogNode).some((node) => {
    const start = anchor.offset + node.offset;
    const pageStart = pages.phase + pages.pageOf(start) * pages.stride;
    const { start: oobStart, end: oobEnd } = pages.firstOobRange(pageStart);
    if (oobStart < start || oobEnd > start + node.length) return false;
    const oob = pages.source.read(oobStart, oobEnd - oobStart);
    return !isFilled(oob, oob[0]);
  });
}

/** Where the anchor's page starts, if the anchor is its first node or its clean marker. */
function anchorPageStarts(anchor: Anchor, { pageSize }: PageLayout): number[] {
  const start = anchor.offset - (anchor.inOob ? pageSize + freeOobOffset(pageSize) : 0);
  return start < 0 ? [] : [start];
}

/** The reading under a known code. The first nodes may show only once they are corrected and in one piece. */
function withCorrection(pages: PagedImage, anchor: Anchor): Reading {
  const reading = withOob(pages, anchor);
  const from = Math.max(0, alignDown(reading.anchorAt - SAMPLE, pages.layout.pageSize));
  const lead = sliceSource(reading.data, from, reading.anchorAt - from + pages.layout.pageSize);
  const first = findAnchor(lead, [anchor.endian], lead.size, anchor.magic);
  return first && !first.inOob ? { ...reading, anchorAt: from + first.offset } : reading;
}

/** Whether a reading's small pages are rather the sectors of larger ones, each followed by its own spare bytes. */
function areSectors({ pages, anchorAt }: Reading, { items }: Fit, anchor: Anchor): boolean {
  if (!pages || pages.layout.pageSize > LARGEST_SECTOR) return false;
  const { pageSize } = pages.layout;
  const sample = new OobSample(pages.layout, SECTORS_SAMPLED);
  pages.forEachPage((page) => sample.add(page), pages.pageOf(anchor.offset), SECTORS_SAMPLED);
  const { ecc, foreignOob, badMark } = sample.detect({ bytes: [] });
  if (ecc || !foreignOob) return false;
  const blockOf = (offset: number): number =>
    Math.floor((anchorAt + offset) / (PAGES_IN_SMALL_BLOCK * pageSize));
  const crossesBlock = ({ offset, length }: Item): boolean =>
    blockOf(offset) !== blockOf(offset + length - 1);
  return badMark === undefined || items.filter(isLogNode).some(crossesBlock);
}

/** Where no code shows the layout: the interleaving under which clearly more nodes verify than under `rival`. */
function chooseInterleaving(
  source: ByteSource,
  anchor: Anchor,
  hints: GeometryHints,
  rival: Fit,
): Reading | undefined {
  let best: Reading | undefined;
  let bestFit = rival;
  for (const pages of guessedInterleavings(source, anchor.offset, hints)) {
    const reading = withOob(pages, anchor);
    const fit = measure(reading, anchor);
    if (fit.verified <= bestFit.verified || 2 * fit.unexplained > rival.unexplained) continue;
    best = reading;
    bestFit = fit;
    if (fit.unexplained === 0) break;
  }
  return best;
}

/** The reading under which the most nodes verify, or undefined if the hints allow none. */
export function chooseReading(
  source: ByteSource,
  anchor: Anchor,
  search: Search & PageKnowledge,
): Reading | undefined {
  const { hints, atStart } = search;
  const plain = withoutOob(source, anchor);
  if (hints.oobSize === 0) return anchor.inOob ? undefined : plain;
  const plainFit = measure(plain, anchor);
  const plainAllowed = hints.oobSize === undefined && !anchor.inOob && !search.nand?.isGiven;
  if (plainAllowed && plainFit.unexplained === 0) return plain;

  const coded = findCodedPages(source, anchor.offset, search);
  if (coded) return withCorrection(coded, anchor);

  const markers = markersAround(source, anchor);
  let bestFit = plainFit;
  let best = plainAllowed ? plain : undefined;
  let bestScore = plainAllowed
    ? plainFit.verified - plainFit.unexplained + TIE_BREAK
    : Number.NEGATIVE_INFINITY;
  const pageStarts = (layout: PageLayout): number[] => (atStart ? [] : anchorPageStarts(anchor, layout));
  for (const pages of candidateImages(source, layoutsAt(source, anchor.offset, hints), pageStarts)) {
    if (plainAllowed && isRefuted(pages, anchor, plainFit)) continue;
    const reading = withOob(pages, anchor);
    const fit = measure(reading, anchor);
    const verified = fit.verified + markers.filter((at) => pages.isInOob(at)).length * MARKER_WORTH;
    if (anchor.inOob && verified === 0) continue;
    if (plainAllowed && verified <= plainFit.verified) {
      // Hiding garbage in supposed OOB is no evidence, unless none is left or it is the page's ECC.
      const isTie = verified === plainFit.verified && pages.endsWithWholePage;
      if (!isTie || !(fit.unexplained === 0 || anchorPageHasEcc(pages, anchor))) continue;
    }
    const score =
      verified - fit.unexplained + (pages.endsWithWholePage && pages.pageCount > 0 ? TIE_BREAK : 0);
    if (score <= bestScore) continue;
    best = reading;
    bestFit = fit;
    bestScore = score;
  }
  if (best && hints.pageSize === undefined && areSectors(best, bestFit, anchor)) {
    // The same bytes as larger pages verify no more nodes, so they only have to do as well.
    const rival = { ...bestFit, verified: bestFit.verified - 1, unexplained: 2 * bestFit.unexplained };
    return chooseInterleaving(source, anchor, hints, rival) ?? best;
  }
  const isGood = bestFit.unexplained <= DAMAGED_SHARE * bestFit.verified;
  return isGood ? best : (chooseInterleaving(source, anchor, hints, bestFit) ?? best);
}

/** NAND controllers that put their ECC between pieces of the data do so at least this often. */
const LARGEST_ECC_STEP = KIB;
/** Real damage spares most nodes, so it takes this many failures, and this share of all, to blame the layout. */
const LAYOUT_EVIDENCE = { failures: 3, share: 0.8 };

/** Whether nearly every node that is long enough to reach across a controller's ECC bytes fails its checksum. */
export function hasUnknownPageLayout(items: Item[]): boolean {
  let sound = 0;
  let failed = 0;
  for (const item of items) {
    if (item.length <= 2 * LARGEST_ECC_STEP) continue;
    if (item.kind === 'inode') sound++;
    if (item.kind === 'damage' && item.problem === 'data-crc' && !item.flipped && !item.torn) failed++;
  }
  return failed >= LAYOUT_EVIDENCE.failures && failed >= LAYOUT_EVIDENCE.share * (failed + sound);
}

/** Bytes between the data push the nodes out of step, so that the later ones look like further file systems. */
export function explainUnknownLayout(
  { data, anchorAt }: Reading,
  { endian, magic }: Anchor,
): string | undefined {
  if (!hasUnknownPageLayout(scanBytes(data.read(anchorAt, MARKER_SAMPLE), 0, endian, magic)))
    return undefined;
  return 'nearly all its long JFFS2 nodes fail their checksum, as in a raw NAND dump with ECC bytes among the data, in a layout that flashfs does not know';
}

// Works out the PEB size, and whether OOB bytes lie between the pages. UBI stores neither.
//
// The distance between EC headers is the length of a PEB in the file. If that is a power of two, there is no OOB.
// Otherwise the pages' own ECC may show their layout. Failing that, each layout that divides the distance is tried on
// the volume table: it spans several pages, and its records verify only if the right bytes are left out.
import { gcd, isPowerOfTwo } from '../../../base/numbers.js';
import { offsetsOf } from '../../boot/scan.js';
import { PagedImage } from '../../chip/candidates.js';
import { guessedInterleavings, layoutsAt } from '../../chip/detect/guesses.js';
import { findCodedPages, type PageKnowledge } from '../../chip/detect/locate.js';
import { strideOf } from '../../chip/page-layout.js';
import type { ByteSource } from '../../store/source.js';
import { dataOffsetFor, hasSameOffsets, offsetsFit } from '../geometry.js';
import { decodeEcHeader, decodeVidHeader, type EcHeader } from '../headers.js';
import { EC_MAGIC_TEXT, HEADER_SIZE, LAYOUT_VOLUME, PEB_SIZE } from '../layout.js';
import { decodeTable, slotCount, tableSize } from '../volume-table.js';

export interface UbiKnowledge extends PageKnowledge {
  hints: PageKnowledge['hints'] & { eraseSize?: number };
}

/** A sound EC header, and its offset in the file. */
export interface Anchor extends EcHeader {
  offset: number;
}

/** One way to read a file as erase blocks. */
export interface Reading {
  /** The file without its OOB bytes. */
  data: ByteSource;
  /** Where the anchor's PEB starts in `data`. */
  anchorAt: number;
  pebSize: number;
  /** Only if there is OOB. */
  pages?: PagedImage;
}

const SAMPLED_HEADERS = 24;
/** At the true distance, at least this share of the places has a header. The others are bad or erased blocks. */
const LEAST_FILL = 1 / 4;
/** With OOB, a PEB is less than twice as long in the file. */
const LONGEST_STRIDE = 2 * PEB_SIZE.most;

/** The distances from `start` to the next headers that have the anchor's offsets. */
function distancesFrom(source: ByteSource, start: number, anchor: Anchor): number[] {
  const distances: number[] = [];
  let last = start;
  while (distances.length < SAMPLED_HEADERS) {
    const count = distances.length;
    const span = { start: last + 1, end: Math.min(source.size, last + LONGEST_STRIDE + 1) };
    for (const offset of offsetsOf(source, EC_MAGIC_TEXT, span)) {
      const header = decodeEcHeader(source.read(offset, HEADER_SIZE));
      if (!header || !hasSameOffsets(header, anchor)) continue;
      last = offset;
      if (distances.push(offset - start) === SAMPLED_HEADERS) break;
    }
    if (distances.length === count) break;
  }
  return distances;
}

/** The common divisor of the distances, unless headers out of step spoil it, as those of an image in a volume do. */
function strideAfter(source: ByteSource, start: number, anchor: Anchor): number | undefined {
  const distances = distancesFrom(source, start, anchor);
  const fits = (stride: number): boolean => stride >= PEB_SIZE.least && offsetsFit(anchor, stride);
  const weigh = (stride: number): { count: number; fill: number } => {
    const inStep = distances.filter((distance) => distance % stride === 0);
    return { count: inStep.length, fill: (inStep.length * stride) / (inStep.at(-1) ?? stride) };
  };
  const divisor = distances.reduce(gcd, 0);
  if (fits(divisor) && weigh(divisor).fill >= LEAST_FILL) return divisor;
  const score = (stride: number): number => weigh(stride).count * weigh(stride).fill;
  const candidates = distances.flatMap((a) => distances.map((b) => gcd(a, b))).filter(fits);
  return [...new Set(candidates)].sort((a, b) => score(b) - score(a) || a - b)[0];
}

/** How many records of a volume table verify. Undefined if no table is found. */
function countTableRecords({ data, anchorAt, pebSize }: Reading, anchor: Anchor): number | undefined {
  const lebSize = pebSize - anchor.dataOffset;
  for (let at = anchorAt; at + anchor.dataOffset + tableSize(lebSize) <= data.size; at += pebSize) {
    if (decodeVidHeader(data.read(at + anchor.vidOffset, HEADER_SIZE))?.volumeId !== LAYOUT_VOLUME) continue;
    const slots = decodeTable(data.read(at + anchor.dataOffset, tableSize(lebSize)), lebSize);
    const count = slots.filter((slot) => slot !== 'damaged').length;
    if (count > 0) return count;
  }
  return undefined;
}

/** The reading under this layout, if the anchor starts a page and its offsets suit the page size. */
function withPages(
  pages: PagedImage,
  anchor: Anchor,
  pebSizeOf: (data: ByteSource, anchorAt: number) => number | undefined,
): Reading | undefined {
  const { pageSize } = pages.layout;
  if (anchor.offset < pages.phase || dataOffsetFor(anchor.vidOffset, pageSize) !== anchor.dataOffset)
    return undefined;
  const data = pages.dataView();
  const anchorAt = pages.dataBefore(anchor.offset);
  const pebSize = anchorAt % pageSize === 0 ? pebSizeOf(data, anchorAt) : undefined;
  const fits = pebSize !== undefined && pebSize % pageSize === 0 && offsetsFit(anchor, pebSize);
  return fits ? { data, anchorAt, pebSize, pages } : undefined;
}

function* guessedPages(source: ByteSource, anchor: Anchor, known: UbiKnowledge): Generator<PagedImage> {
  for (const layout of layoutsAt(source, anchor.offset, known.hints)) {
    yield new PagedImage(source, layout, anchor.offset % strideOf(layout));
  }
  yield* guessedInterleavings(source, anchor.offset, known.hints);
}

/**
 * Undefined if the PEB size cannot be told. A given erase size counts only for a lone header, since under a size that
 * the headers contradict, a write would destroy data.
 */
export function chooseReading(source: ByteSource, anchor: Anchor, known: UbiKnowledge): Reading | undefined {
  const { eraseSize, oobSize } = known.hints;
  const stride = strideAfter(source, anchor.offset, anchor);
  const pebSize = stride ?? eraseSize;
  const mayBePlain = pebSize !== undefined && offsetsFit(anchor, pebSize) && pebSize <= PEB_SIZE.most;
  const plain = mayBePlain && !oobSize ? { data: source, anchorAt: anchor.offset, pebSize } : undefined;
  const needsPages = oobSize !== undefined || (known.nand?.layout.oobSize ?? 0) > 0;
  if (oobSize === 0 || (!needsPages && isPowerOfTwo(stride ?? 1))) return plain;

  const coded = findCodedPages(source, anchor.offset, known);
  const corrected =
    coded && withPages(coded, anchor, (data, at) => strideAfter(data, at, anchor) ?? eraseSize);
  if (corrected) return corrected;

  let best: Reading | undefined = plain;
  let bestCount = (plain && countTableRecords(plain, anchor)) ?? 0;
  for (const pages of guessedPages(source, anchor, known)) {
    if (best && bestCount === slotCount(best.pebSize - anchor.dataOffset)) break;
    if (stride !== undefined && stride % pages.stride !== 0) continue;
    const fromStride = stride && (stride / pages.stride) * pages.layout.pageSize;
    const reading = withPages(pages, anchor, () => fromStride ?? eraseSize);
    if (!reading) continue;
    // With the table lost, only the block size speaks for a layout.
    const count = countTableRecords(reading, anchor) ?? (isPowerOfTwo(reading.pebSize) ? 1 : 0);
    if (count <= bestCount) continue;
    best = reading;
    bestCount = count;
  }
  return best;
}

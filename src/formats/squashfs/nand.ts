// SquashFS in a NAND dump. It knows nothing of flash: nandwrite puts it on the good blocks, one after another, and
// the block driver below it passes over the bad ones again. So we look for the page layout and block size under
// which the image's end is where its superblock says, and read through a view that leaves out the same bytes.
import { concat, ERASED } from '../../base/bytes.js';
import { candidateImages, candidateLayouts, PagedImage } from '../../mtd/chip/candidates.js';
import type { NandGeometry } from '../../mtd/chip/nand.js';
import { OobSample } from '../../mtd/chip/oob-sample.js';
import { badMarkOffset, MARKED_PAGES, SMALL_PAGE } from '../../mtd/chip/page-layout.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import type { GeometryHints } from '../../vfs/contract/options.js';
import { endIsInPlace, type Superblock } from './superblock.js';

/** Where the image's bytes lie among the data bytes of a chip. */
export interface Placement {
  geometry: NandGeometry;
  /** Data bytes before the superblock in its page. */
  lead: number;
  /** In ascending order, counted from the superblock's block. */
  badBlocks: number[];
}

const PAGES_PER_BLOCK = [64, 32, 128, 256];
const PAGES_IN_SMALL_BLOCK = 32;
/** Under a wrong layout nearly every block looks marked, so a long run of them ends that attempt. */
const MOST_BAD_IN_A_ROW = 16;
const PAGES_SAMPLED_FOR_ECC = 32;

export const eraseSizeOf = ({ geometry }: Placement): number => geometry.pageSize * geometry.pagesPerBlock;

/** The chip's data offset of a byte of the image. */
export function chipOffset(placement: Placement, offset: number): number {
  const eraseSize = eraseSizeOf(placement);
  let at = placement.lead + offset;
  for (const block of placement.badBlocks) if (at >= block * eraseSize) at += eraseSize;
  return at;
}

/** Reads a span of the image, given a way to read the chip's data. */
export function readPlaced(
  placement: Placement,
  readChip: ByteSource['read'],
  offset: number,
  length: number,
): Uint8Array {
  const eraseSize = eraseSizeOf(placement);
  const pieces: Uint8Array[] = [];
  for (let done = 0; done < length; ) {
    const at = chipOffset(placement, offset + done);
    const count = Math.min(length - done, eraseSize - (at % eraseSize));
    pieces.push(readChip(at, count));
    done += count;
  }
  return concat(pieces);
}

/** The marked blocks that lie before `length` good bytes have passed. Undefined if the marks cannot be real. */
function markedBlocks(pages: PagedImage, pagesPerBlock: number, length: number): number[] | undefined {
  const { pageSize, badMark = badMarkOffset(pageSize) } = pages.layout;
  const isMarked = (page: number): boolean =>
    (pages.pageAt(page * pages.stride)?.oob[badMark] ?? ERASED) !== ERASED;
  const marked: number[] = [];
  let inARow = 0;
  for (let block = 1; (block - marked.length) * pagesPerBlock * pageSize < length; block++) {
    const first = block * pagesPerBlock;
    if (first >= pages.pageCount) return undefined;
    const isBad = Array.from({ length: MARKED_PAGES }, (_, page) => first + page).some(isMarked);
    if (isBad) marked.push(block);
    inARow = isBad ? inARow + 1 : 0;
    if (inARow > MOST_BAD_IN_A_ROW) return undefined;
  }
  return marked;
}

/** First without bad blocks, since the mark's byte may hold an ECC. Then with those of each block size. */
function* placementsIn(
  pages: PagedImage,
  lead: number,
  sb: Superblock,
  { eraseSize }: GeometryHints,
): Generator<Placement> {
  const { layout } = pages;
  const usual = layout.pageSize <= SMALL_PAGE ? [PAGES_IN_SMALL_BLOCK] : PAGES_PER_BLOCK;
  const counts = eraseSize ? [Math.ceil(eraseSize / layout.pageSize)] : usual;
  yield { geometry: { ...layout, pagesPerBlock: counts[0] }, lead, badBlocks: [] };
  for (const pagesPerBlock of counts) {
    const badBlocks = markedBlocks(pages, pagesPerBlock, lead + sb.bytesUsed);
    if (badBlocks?.length) yield { geometry: { ...layout, pagesPerBlock }, lead, badBlocks };
  }
}

function withEcc(pages: PagedImage, placement: Placement, sb: Superblock): Placement {
  const { pageSize, pagesPerBlock } = placement.geometry;
  const sample = new OobSample(pages.layout, PAGES_SAMPLED_FOR_ECC);
  const claims = { bytes: [] };
  for (let at = 0; at < sb.bytesUsed && !sample.isEnough(claims); at += pageSize) {
    const page = pages.pageAt(Math.floor(chipOffset(placement, at) / pageSize) * pages.stride);
    if (page) sample.add(page);
  }
  // The placement already names the bad blocks, so the device is not to look for marks of its own.
  return { ...placement, geometry: { ...sample.detect(claims), badMark: undefined, pagesPerBlock } };
}

/** The span of whole pages that holds the image whose superblock is at `offset`, if the source is a NAND dump. */
export function placeOnNand(
  source: ByteSource,
  offset: number,
  sb: Superblock,
  hints: GeometryHints,
  coded?: PagedImage,
): { offset: number; size: number; placement: Placement } | undefined {
  if (hints.oobSize === 0) return undefined;
  const candidates = coded ? [coded] : candidateImages(source, candidateLayouts(hints), () => [offset]);
  for (const candidate of candidates) {
    if (candidate.isInOob(offset)) continue;
    const { layout, stride } = candidate;
    const lead = candidate.dataBefore(offset) % layout.pageSize;
    const start = offset - ((offset - candidate.phase) % stride);
    const pages = new PagedImage(sliceSource(source, start), layout);
    const data = pages.dataView();
    for (const placement of placementsIn(pages, lead, sb, hints)) {
      const read = (at: number, length: number): Uint8Array => readPlaced(placement, data.read, at, length);
      if (!endIsInPlace({ read }, sb)) continue;
      const pageCount = Math.floor(chipOffset(placement, sb.bytesUsed - 1) / layout.pageSize) + 1;
      const size = Math.min(pageCount * stride, source.size - start);
      return { offset: start, size, placement: withEcc(pages, placement, sb) };
    }
  }
  return undefined;
}

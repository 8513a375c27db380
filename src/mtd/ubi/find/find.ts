// Finds UBI in a file, with no hints.
import { ERASED, isFilled } from '../../../base/bytes.js';
import { isPowerOfTwo, type Range } from '../../../base/numbers.js';
import { offsetsOf } from '../../boot/scan.js';
import { PagedImage } from '../../chip/candidates.js';
import { OobSample } from '../../chip/oob-sample.js';
import type { PageLayout } from '../../chip/page-layout.js';
import { Medium } from '../../store/medium.js';
import { Overlay } from '../../store/overlay.js';
import { type ByteSource, sliceSource } from '../../store/source.js';
import { attachFlash, dataOffsetFor, type FlashGeometry, offsetsFit, type UbiGeometry } from '../geometry.js';
import { decodeEcHeader, decodeVidHeader, isErasedHeader } from '../headers.js';
import { EC_MAGIC_TEXT, HEADER_SIZE, UBIFS_MAGIC, UBIFS_SUPERBLOCK } from '../layout.js';
import { PebIo } from '../peb-io.js';
import { Ubi } from '../ubi.js';
import { type Bounds, findExtent } from './extent.js';
import { type Anchor, chooseReading, type Reading, type UbiKnowledge } from './reading.js';

/** A plugin's `Search` is one of these. */
export interface UbiSearch extends UbiKnowledge, Bounds {
  /** Only a UBI whose first sound header lies before this offset counts. */
  before?: number;
}

type Source = 'given' | 'stored' | 'inferred' | 'assumed';

export interface FoundUbi {
  /** In bytes of the source, OOB counted. */
  offset: number;
  size: number;
  geometry: UbiGeometry;
  /** Absent on NOR. */
  subPageSize?: number;
  /** How each value is known. NOR has only `eraseSize`. */
  sources: { eraseSize: Source; pageSize?: Source; subPageSize?: Source; oobSize?: Source };
  /** The sizes that were given, and that the headers contradict. */
  overruled: { eraseSize?: number; pageSize?: number };
}

/** Where the header offsets allow several page sizes, the commonest is assumed. 1 stands for NOR. */
const PAGE_SIZES = [2048, 512, 4096, 8192, 16384, 1024, 32768, 65536, 1, 256, 128, 64, 32, 16, 8];
/** A flash that writes in smaller units than this is NOR. */
const SMALLEST_PAGE = 256;
const SAMPLE_PAGES = 64;
/** Each header that leads to no UBI costs a search for others like it. */
const MOST_ANCHORS = 16;

/** Sound EC headers. A boot loader has the magic too, but no CRC to go with it. */
function* anchorsIn(source: ByteSource, { nand, before = source.size }: UbiSearch): Generator<Anchor> {
  const pages = nand && nand.phase >= 0 ? new PagedImage(source, nand.layout, nand.phase) : undefined;
  const corrected = pages?.dataView();
  for (const offset of offsetsOf(source, EC_MAGIC_TEXT, { start: 0, end: Math.min(before, source.size) })) {
    let header = decodeEcHeader(source.read(offset, HEADER_SIZE));
    if (!header && pages && corrected && offset >= pages.phase) {
      header = decodeEcHeader(corrected.read(pages.dataBefore(offset), HEADER_SIZE));
    }
    if (header && offsetsFit(header)) yield { ...header, offset };
  }
}

/** The layout with its ECC and its bad-block mark. UBI itself uses no OOB byte. */
function completeLayout(pages: PagedImage, { anchorAt, pebSize, data }: Reading, anchor: Anchor): PageLayout {
  const { pageSize } = pages.layout;
  const claims = { bytes: [] };
  const sample = new OobSample(pages.layout, SAMPLE_PAGES);
  for (let at = anchorAt, blocks = 0; at < data.size && blocks < SAMPLE_PAGES; at += pebSize, blocks++) {
    if (!decodeEcHeader(data.read(at, HEADER_SIZE))) continue;
    const sampled = anchor.dataOffset / pageSize + 1;
    pages.forEachPage((page) => isFilled(page.data, ERASED) || sample.add(page), at / pageSize, sampled);
  }
  return sample.detect(claims);
}

/** The page sizes that the superblocks of the UBIFS volumes state. */
function* statedPageSizes(io: PebIo, { start, end }: Range): Generator<number> {
  for (let block = start; block < end; block++) {
    if (decodeVidHeader(io.peekHeaders(block).vid)?.lnum !== 0) continue;
    const { magic, pageSize } = UBIFS_SUPERBLOCK.read(
      io.data('peek', block, 0, UBIFS_SUPERBLOCK.size),
      'little',
    );
    if (magic === UBIFS_MAGIC) yield pageSize;
  }
}

/** Without OOB, the data offset is the one sign of the page size: it is the first page after the VID header. */
function choosePageSize(
  io: PebIo,
  blocks: Range,
  given: number | undefined,
): { pageSize: number; source: Source } {
  const fits = (size: number): boolean =>
    isPowerOfTwo(size) &&
    dataOffsetFor(io.vidOffset, size) === io.dataOffset &&
    io.flash.eraseSize % size === 0;
  if (given !== undefined && fits(given)) return { pageSize: given, source: 'given' };
  const possible = PAGE_SIZES.filter(fits);
  if (possible.length === 1) return { pageSize: possible[0], source: 'inferred' };
  for (const pageSize of statedPageSizes(io, blocks))
    if (fits(pageSize)) return { pageSize, source: 'stored' };
  return { pageSize: possible[0] ?? 1, source: 'assumed' };
}

const mediumOf = (source: ByteSource, start: number, length?: number): Medium =>
  new Medium(new Overlay(sliceSource(source, start, length)));

/**
 * A power cut may have left the first or the last block half erased, without a header. It could as well be a
 * neighbour's, so it counts only if it is all that lies beside the UBI, and the volumes need just that one block more.
 */
function withHalfErasedBlock(source: ByteSource, found: FoundUbi, io: PebIo, blocks: Range): FoundUbi {
  const stride = io.imageOffset(1);
  if (source.size !== found.size + stride || found.offset % stride !== 0) return found;
  if (!isErasedHeader(io.peekHeaders(blocks.start === 0 ? blocks.end : 0).ec)) return found;
  const whole = new Ubi(mediumOf(source, 0), found.geometry);
  return whole.space().available === 0 ? { ...found, offset: 0, size: source.size } : found;
}

function measure(source: ByteSource, anchor: Anchor, reading: Reading, search: UbiSearch): FoundUbi {
  const { hints } = search;
  const { anchorAt, pebSize, pages } = reading;
  const { vidOffset, dataOffset } = anchor;
  const nandOf = (layout: PageLayout): FlashGeometry => ({
    kind: 'nand',
    ...layout,
    pagesPerBlock: pebSize / layout.pageSize,
  });
  let flash: FlashGeometry = pages
    ? nandOf(completeLayout(pages, reading, anchor))
    : { kind: 'nor', eraseSize: pebSize };
  const phase = pages ? pages.fileOffset(anchorAt % pebSize) : anchorAt % pebSize;
  const io = new PebIo(attachFlash(mediumOf(source, phase), flash), anchor);
  const blocks = findExtent(io, Math.floor(anchorAt / pebSize), anchor, search, phase === 0);
  const offset = phase + io.imageOffset(blocks.start);
  const size = Math.min(source.size, phase + io.imageOffset(blocks.end)) - offset;

  const sourceOf = (hint: number | undefined): Source => (hint === undefined ? 'inferred' : 'given');
  let pageSource: Source = hints.pageSize === pages?.layout.pageSize ? 'given' : 'inferred';
  if (!pages) {
    const chosen = choosePageSize(io, blocks, hints.pageSize);
    pageSource = chosen.source;
    if (chosen.pageSize >= SMALLEST_PAGE) flash = nandOf({ pageSize: chosen.pageSize, oobSize: 0 });
  }
  const geometry = { flash, vidOffset, dataOffset };
  const found: FoundUbi = {
    offset,
    size,
    geometry,
    sources: { eraseSize: hints.eraseSize === pebSize ? 'given' : 'inferred' },
    overruled: {
      eraseSize: hints.eraseSize === pebSize ? undefined : hints.eraseSize,
      pageSize: pageSource === 'given' ? undefined : hints.pageSize,
    },
  };
  if (flash.kind === 'nand') {
    // A chip may have sub-pages that its UBI does not use.
    const usesSubPages = vidOffset < flash.pageSize && isPowerOfTwo(vidOffset);
    found.subPageSize = usesSubPages ? vidOffset : flash.pageSize;
    found.sources.subPageSize = usesSubPages ? 'inferred' : 'assumed';
    found.sources.pageSize = pageSource;
    found.sources.oobSize = sourceOf(hints.oobSize);
  }
  return withHalfErasedBlock(source, found, io, blocks);
}

/** The first UBI in `source` that the search allows. */
export function findUbi(source: ByteSource, search: UbiSearch = { hints: {} }): FoundUbi | undefined {
  let tries = 0;
  for (const anchor of anchorsIn(source, search)) {
    const reading = chooseReading(source, anchor, search);
    if (reading) {
      const found = measure(source, anchor, reading, search);
      return search.atStart && found.offset > 0 ? undefined : found;
    }
    if (++tries === MOST_ANCHORS) break;
  }
  return undefined;
}

// The NAND pages of a chip's partitions. A file system knows its own; for any other partition they are sampled.
import { concat, ERASED, isFilled } from '../../base/bytes.js';
import { alignDown } from '../../base/numbers.js';
import { NandFlash, type NandGeometry } from '../../mtd/chip/nand.js';
import { OobSample } from '../../mtd/chip/oob-sample.js';
import {
  badMarkOffset,
  codeOffsets,
  type PageLayout,
  type PageShape,
  strideOf,
  unclaimedBadMark,
} from '../../mtd/chip/page-layout.js';
import { extentSource } from '../../mtd/partition/extents.js';
import { Partition } from '../../mtd/partition/partition.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../mtd/store/source.js';
import { layoutOfPart } from '../nand/find-pages.js';
import { isOnFlash, type Located } from '../open/detect.js';
import { endOf, type Span } from './dump.js';
import type { ChipLayout, ChipRow } from './layout.js';
import { blockLengthOf, tryMounted } from './partition-contents.js';

const SAMPLED_PAGES = 64;

/** What the first written pages show of their OOB. Undefined if no page is written. */
export function sampleLayout(source: ByteSource, shape: PageShape): PageLayout | undefined {
  const { pageSize, oobSize } = shape;
  const stride = strideOf(shape);
  const sample = new OobSample({ pageSize, oobSize }, SAMPLED_PAGES);
  for (let at = 0; sample.size < SAMPLED_PAGES; at += stride) {
    at = Math.floor(skipSourceFill(source, ERASED, at) / stride) * stride;
    const page = source.read(at, stride);
    if (page.length < stride) break;
    const data = page.subarray(0, pageSize);
    const oob = page.subarray(pageSize);
    // A bad block or a cleanmarker says nothing of how data is written.
    if (oob[badMarkOffset(pageSize)] !== 0 && !isFilled(data, ERASED)) sample.add({ data, oob });
  }
  return sample.size === 0 ? undefined : sample.detect({ bytes: [] });
}

/** The device of the first file system that has seen the OOB. */
export function nandAmong(fileSystems: readonly Located[]): NandGeometry | undefined {
  for (const { device } of fileSystems) if (device.kind === 'nand' && device.oobSize > 0) return device;
  return undefined;
}

/** A boot loader's pages often have another ECC than the rest, so the rest is asked only if the row is blank. */
export function pageLayoutOf(source: ByteSource, layout: ChipLayout, row: ChipRow): PageLayout | undefined {
  const { pages, nand, rows } = layout;
  if (!pages) return undefined;
  const ofFileSystem = nandAmong(row.fileSystems);
  if (ofFileSystem) return ofFileSystem;
  const start = alignDown(row.offset, strideOf(pages));
  const part = sliceSource(source, start, endOf(row) - start);
  const verified = nand && layoutOfPart(part, nand);
  if (verified) return verified;
  // Sampling takes the data to come first.
  if (pages.data) return nand?.layout ?? nandAmong(rows.flatMap(({ fileSystems }) => fileSystems));
  const own = sampleLayout(part, pages);
  // Pages with other bytes where the chip has its codes may well be damaged, so they are left to fail its ECC.
  if (nand && (!own || own.foreignOob)) return nand.layout;
  if (own) return own;
  const other = nandAmong(rows.flatMap(({ fileSystems }) => fileSystems)) ?? sampleLayout(source, pages);
  // A neighbour may keep its tags in the place of the mark, but in a blank row that can only be a mark.
  return other && { ...other, badMark: unclaimedBadMark(pages, codeOffsets(other.ecc)) };
}

/** The erase size that the chip's file systems show. Undefined if none does, or if they disagree. */
export function eraseSizeShown(source: ByteSource, { rows }: ChipLayout): number | undefined {
  const shown = rows
    .flatMap(({ fileSystems }) => fileSystems.filter(isOnFlash))
    .map((located) => tryMounted(source, located, (volume) => volume.describe()))
    .flatMap((info) =>
      info?.geometrySources.eraseSize === 'assumed' ? [] : (info?.geometry.eraseSize ?? []),
    );
  return new Set(shown).size === 1 ? shown[0] : undefined;
}

/** Where the blocks start that a file system takes for bad. It may know of marks that the chip layer does not. */
export function badBlockOffsets(source: ByteSource, located: Located): number[] {
  const blocks = tryMounted(source, located, (volume) => volume.describe().badBlocks) ?? [];
  return blocks.map((block) => located.offset + block * blockLengthOf(located));
}

/** Bytes as a boot loader reads them. */
export interface FlashData {
  data: ByteSource;
  /** Where a byte of the file lies in `data`. */
  dataOffset(fileOffset: number): number;
  /** The file offsets of the pages, among those read so far, that their ECC could not mend. */
  badPages: Set<number>;
}

/** From `span.offset` on: without OOB bytes, with bit errors corrected, and with bad blocks skipped. */
function nandData(source: ByteSource, span: Span, geometry: NandGeometry): FlashData {
  const { pageSize, pagesPerBlock } = geometry;
  const stride = strideOf(geometry);
  const flash = new NandFlash(new Partition(source).medium, geometry);
  const goodPages: number[] = [];
  for (let page = Math.floor(span.offset / stride); page * stride < endOf(span); page++)
    if (!flash.isBad(Math.floor(page / pagesPerBlock))) goodPages.push(page);

  const badPages = new Set<number>();
  const readPage = (page: number): Uint8Array =>
    flash.read(page * pageSize, pageSize, (_, state) => {
      if (state !== 'corrected') badPages.add(page * stride);
    });
  const read = (offset: number, length: number): Uint8Array => {
    const pages = goodPages.slice(Math.floor(offset / pageSize), Math.ceil((offset + length) / pageSize));
    return concat(pages.map(readPage)).subarray(offset % pageSize, (offset % pageSize) + length);
  };
  const inPages = (fileOffset: number): number => {
    const page = Math.floor(fileOffset / stride);
    const index = goodPages.findIndex((good) => good >= page);
    if (index < 0) return goodPages.length * pageSize;
    return index * pageSize + (goodPages[index] === page ? Math.min(fileOffset % stride, pageSize) : 0);
  };
  const start = inPages(span.offset);
  const data = sliceSource({ size: goodPages.length * pageSize, read }, start, inPages(endOf(span)) - start);
  return { data, dataOffset: (fileOffset) => inPages(fileOffset) - start, badPages };
}

/** The data of a row. With `end`, it goes on to there, for a content that is longer than its row. */
export function dataOfRow(
  source: ByteSource,
  layout: ChipLayout,
  row: ChipRow,
  { eraseSize, end = endOf(row) }: { eraseSize?: number; end?: number },
): FlashData {
  const span = { offset: row.offset, size: end - row.offset };
  if (!layout.pages) {
    const data = row.extents
      ? extentSource(source, row.extents)
      : sliceSource(source, span.offset, span.size);
    return { data, dataOffset: (fileOffset) => fileOffset - row.offset, badPages: new Set() };
  }
  const page = pageLayoutOf(source, layout, row) ?? layout.pages;
  const pagesPerBlock = eraseSize
    ? Math.ceil(eraseSize / page.pageSize)
    : nandAmong(layout.rows.flatMap(({ fileSystems }) => fileSystems))?.pagesPerBlock;
  // Without a block size, nobody can tell how much a bad-block mark stands for.
  const geometry = pagesPerBlock
    ? { ...page, pagesPerBlock }
    : { ...page, pagesPerBlock: 1, badMark: undefined };
  return nandData(source, span, geometry);
}

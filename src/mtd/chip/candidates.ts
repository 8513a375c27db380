// The ways in which a file might be a dump of NAND pages.
//
// A dump does not say what chip it came from, and only a file system's own structures can tell a right guess from a
// wrong one. So detection is shared between this layer and the plugin, in three steps:
//
// 1. This file offers candidates: each page shape that chips have, at each phase (the offset of the first whole
//    page) that the plugin's first finds allow. A candidate shows the file as pages, or as data without the OOB.
// 2. The plugin scores them by how many of its nodes or tags verify, and keeps the best.
// 3. The plugin puts pages that it knows to be its own into an `OobSample`, and says which OOB bytes it uses.
//    From the other bytes, oob-sample.ts finds the ECC and the bad-block mark.
//
// The result is a `PageLayout`, which the plugin hands back as part of the device that it wants to be mounted on.
import { allocate, NO_BYTES } from '../../base/bytes.js';
import { alignDown, KIB, type Range } from '../../base/numbers.js';
import { type ByteSource, sliceSource } from '../store/source.js';
import { type BlockLayout, pagesWithoutGaps } from './block-gap.js';
import { correctedPage, type Page, PageReader, type PageVisitor } from './page.js';
import { PageCodec } from './page-codec.js';
import { type PageLayout, type PageShape, strideOf } from './page-layout.js';

const PAGE_SIZES = [2048, 512, 4096, 1024, 8192, 16384];
const OOB_SIZES = [
  16, 32, 64, 112, 128, 218, 224, 232, 256, 368, 436, 448, 512, 576, 640, 744, 1024, 1216, 1280,
];
/** Data bytes for each OOB byte: on most chips, and at the least. */
const DATA_PER_OOB_BYTE = { usual: 32, least: 8 };
const NOR_BLOCK_LENGTHS = [4, 8, 16, 32, 64, 128, 256, 512, 1024].map((count) => count * KIB);

/** A file, read as pages of one layout. Until an ECC is known, the whole OOB shows. */
export class PagedImage {
  readonly source: ByteSource;
  readonly layout: PageLayout;
  /** The file offset of the first whole page. */
  readonly phase: number;
  readonly stride: number;
  private readonly codec: PageCodec;
  private readonly reader: PageReader;

  constructor(source: ByteSource, layout: PageLayout, phase = 0) {
    this.source = source;
    this.layout = layout;
    this.phase = phase;
    this.stride = strideOf(layout);
    this.codec = new PageCodec(layout);
    this.reader = new PageReader(sliceSource(source, phase), this.codec);
  }

  /** A page that the end of the file cuts off is not counted. */
  get pageCount(): number {
    return Math.max(0, Math.floor((this.source.size - this.phase) / this.stride));
  }

  get endsWithWholePage(): boolean {
    return (this.source.size - this.phase) % this.stride === 0;
  }

  /** The corrected page that starts at this file offset, unless the file ends inside it. */
  pageAt(offset: number): Page | undefined {
    const stored = this.source.read(offset, this.stride);
    return stored.length < this.stride ? undefined : correctedPage(this.codec, this.codec.fromStored(stored));
  }

  /** Passes over pages in reused buffers. What lies past the end of the file reads as erased. */
  forEachPage(visit: PageVisitor, first = 0, count = this.pageCount - first): void {
    this.reader.forEach(first, count, 'raw', visit);
  }

  /** The data of all pages, one straight after another. */
  dataView(): ByteSource {
    const size = this.dataBefore(Math.max(this.phase, this.source.size));
    const available = (offset: number, length: number): number =>
      Math.max(0, Math.min(length, size - offset));
    let reused = NO_BYTES;
    return {
      size,
      read: (offset, length) => this.reader.readData(offset, allocate(available(offset, length))),
      peek: (offset, length) => {
        const count = available(offset, length);
        if (reused.length < count) reused = allocate(count);
        return this.reader.readData(offset, reused.subarray(0, count));
      },
    };
  }

  /** Whether the byte at this file offset belongs to an OOB. */
  isInOob(offset: number): boolean {
    return !this.codec.isData((offset - this.phase) % this.stride);
  }

  /** The first unbroken stretch of OOB in the page that starts at this file offset. */
  firstOobRange(pageStart: number): Range {
    const start = this.codec.storedOffset(this.layout.pageSize);
    const end = this.layout.data?.find((range) => range.start > start)?.start ?? this.stride;
    return { start: pageStart + start, end: pageStart + end };
  }

  /** The number of the page that holds this file offset. */
  pageOf(offset: number): number {
    return Math.floor((offset - this.phase) / this.stride);
  }

  /** How many data bytes lie before this file offset. */
  dataBefore(offset: number): number {
    return (
      this.pageOf(offset) * this.layout.pageSize + this.codec.dataBefore((offset - this.phase) % this.stride)
    );
  }

  /** Where a byte of `dataView` lies in the file. */
  fileOffset(dataOffset: number): number {
    return this.phase + this.codec.imageOffset(dataOffset);
  }
}

/** The layouts of real chips, the commonest first, narrowed to what is already known. */
export function candidateLayouts(known: Partial<PageShape>): PageLayout[] {
  const shapes: PageShape[] = [];
  for (const pageSize of known.pageSize ? [known.pageSize] : PAGE_SIZES) {
    const fitting = OOB_SIZES.filter((size) => size * DATA_PER_OOB_BYTE.least <= pageSize);
    for (const oobSize of known.oobSize === undefined ? fitting : [known.oobSize])
      shapes.push({ pageSize, oobSize });
  }
  const isUsual = ({ pageSize, oobSize }: PageShape): boolean =>
    oobSize * DATA_PER_OOB_BYTE.usual === pageSize;
  return [...shapes.filter(isUsual), ...shapes.filter((shape) => !isUsual(shape))];
}

/**
 * Each layout with its pages starting at the file's first byte, and then in step with each of `pageStarts`:
 * the file offsets at which the plugin has reason to expect a page of that layout.
 */
export function* candidateImages(
  source: ByteSource,
  layouts: readonly PageLayout[],
  pageStarts: (layout: PageLayout) => number[],
): Generator<PagedImage> {
  for (const layout of layouts) {
    const phases = pageStarts(layout).map((start) => start % strideOf(layout));
    for (const phase of new Set([0, ...phases])) yield new PagedImage(source, layout, phase);
  }
}

/** A reading of a file as NOR blocks that each end in a gap; see block-gap.ts. */
export interface GapCandidate {
  blocks: BlockLayout;
  /** The file offset of the first whole block. */
  phase: number;
  /** The pages in the stretch that was asked for, without the gaps. */
  sample: PagedImage;
}

/** One candidate for each block length, `likeliest` first, given that a page starts at `stretch.start`. */
export function* candidateGaps(
  source: ByteSource,
  layout: PageLayout,
  stretch: { start: number; length: number },
  likeliest: number,
): Generator<GapCandidate> {
  const { pageSize, oobSize } = layout;
  const stride = strideOf(layout);
  for (const length of new Set([likeliest, ...NOR_BLOCK_LENGTHS])) {
    if (length < 2 * stride) continue;
    const blocks = {
      pageSize,
      oobSize,
      pagesPerBlock: Math.floor(length / stride),
      blockGap: length % stride,
    };
    // Blocks are aligned in a dump. In a firmware file, the first one starts with the known page.
    const isAligned = (stretch.start % length) % stride === 0;
    const blockStart = isAligned ? alignDown(stretch.start, length) : stretch.start;
    const lead = stretch.start - blockStart;
    const pages = pagesWithoutGaps(sliceSource(source, blockStart, lead + stretch.length), blocks);
    yield { blocks, phase: blockStart % length, sample: new PagedImage(sliceSource(pages, lead), layout) };
  }
}

import { pagesWithoutGaps } from '../../mtd/chip/block-gap.js';
import { type PageShape, strideOf } from '../../mtd/chip/page-layout.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { GeometryHints } from '../../vfs/contract/options.js';
import type { Located } from '../open/detect.js';

/** A file's bytes, and the same without OOB. Tables, kernels and environments know only the latter. */
export class Dump {
  readonly source: ByteSource;
  readonly data: ByteSource;
  readonly pages?: PageShape;

  constructor(source: ByteSource, pages?: PageShape) {
    this.source = source;
    this.pages = pages;
    // Each page counts as a block of its own, whose OOB is the gap.
    const layout = pages && { ...pages, oobSize: 0, pagesPerBlock: 1, blockGap: pages.oobSize };
    this.data = layout ? pagesWithoutGaps(source, layout) : source;
  }

  fileOffset(dataOffset: number): number {
    if (!this.pages) return Math.min(this.source.size, dataOffset);
    const { pageSize, oobSize } = this.pages;
    return Math.min(this.source.size, dataOffset + Math.floor(dataOffset / pageSize) * oobSize);
  }

  dataOffset(fileOffset: number): number {
    if (!this.pages) return fileOffset;
    const { pageSize } = this.pages;
    const stride = strideOf(this.pages);
    return Math.floor(fileOffset / stride) * pageSize + Math.min(fileOffset % stride, pageSize);
  }

  /** A span of data bytes, as a span of the file. */
  inFile({ offset, size }: Span): Span {
    const start = this.fileOffset(offset);
    return { offset: start, size: this.fileOffset(offset + size) - start };
  }
}

export interface Span {
  offset: number;
  size: number;
}

export const endOf = ({ offset, size }: Span): number => offset + size;

/** The stretches of `whole` that none of `spans` covers. */
export function gapsBetween(spans: readonly Span[], whole: Span): Span[] {
  const gaps: Span[] = [];
  let at = whole.offset;
  for (const span of [...spans].sort((a, b) => a.offset - b.offset)) {
    const end = Math.min(span.offset, endOf(whole));
    if (end > at) gaps.push({ offset: at, size: end - at });
    at = Math.max(at, endOf(span));
  }
  if (at < endOf(whole)) gaps.push({ offset: at, size: endOf(whole) - at });
  return gaps;
}

/**
 * The pages of a dump with OOB, as the user or a file system in it tells them. A firmware file may hold an image with
 * OOB among parts that have none. It is then not a whole number of pages, or the image is out of step with them.
 */
export function pageShapeOf(
  source: ByteSource,
  fileSystems: readonly Located[],
  { pageSize, oobSize }: GeometryHints,
): PageShape | undefined {
  const fits = (shape: PageShape, offset: number): boolean =>
    shape.oobSize > 0 && source.size % strideOf(shape) === 0 && offset % strideOf(shape) === 0;
  for (const { device, offset } of fileSystems) {
    if (device.kind === 'nand' && !device.blockGap && fits(device, offset))
      return { pageSize: device.pageSize, oobSize: device.oobSize };
  }
  const given = pageSize && oobSize ? { pageSize, oobSize } : undefined;
  return given && fits(given, 0) ? given : undefined;
}

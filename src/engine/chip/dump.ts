import { PagedImage } from '../../mtd/chip/candidates.js';
import { type PageLayout, type PageShape, strideOf } from '../../mtd/chip/page-layout.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Located, SearchOptions } from '../open/detect.js';

/** A file's bytes, and its corrected data without OOB. Tables, kernels and environments know only the latter. */
export class Dump {
  readonly source: ByteSource;
  readonly data: ByteSource;
  readonly pages?: PageLayout;
  private readonly paged?: PagedImage;

  constructor(source: ByteSource, pages?: PageLayout) {
    this.source = source;
    this.pages = pages;
    this.paged = pages && new PagedImage(source, pages);
    this.data = this.paged?.dataView() ?? source;
  }

  fileOffset(dataOffset: number): number {
    return Math.min(this.source.size, this.paged?.fileOffset(dataOffset) ?? dataOffset);
  }

  dataOffset(fileOffset: number): number {
    return this.paged?.dataBefore(fileOffset) ?? fileOffset;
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
 * The pages of a dump with OOB, as its codes, the user or a file system in it tells them. A firmware file may hold an
 * image with OOB among parts that have none. It is then not a whole number of pages, or the image is out of step with them.
 */
export function pagesOf(
  source: ByteSource,
  fileSystems: readonly Located[],
  { pageSize, oobSize, nand }: SearchOptions,
): PageLayout | undefined {
  const fits = (shape: PageShape, offset: number): boolean =>
    shape.oobSize > 0 && source.size % strideOf(shape) === 0 && offset % strideOf(shape) === 0;
  const mayBeCutShort = fileSystems.length === 0 || nand?.isGiven;
  if (nand?.phase === 0 && (fits(nand.layout, 0) || mayBeCutShort)) return nand.layout;
  for (const { device, offset } of fileSystems) {
    if (device.kind !== 'nand' || device.blockGap || !fits(device, offset)) continue;
    // The controller orders all pages alike, but a code that only this file system shows may be its own.
    const { data, swap, bitOrder } = device;
    return { pageSize: device.pageSize, oobSize: device.oobSize, ...(data && { data, swap, bitOrder }) };
  }
  const given = pageSize && oobSize ? { pageSize, oobSize } : undefined;
  return given && fits(given, 0) ? given : undefined;
}

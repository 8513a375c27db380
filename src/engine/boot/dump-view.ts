// U-Boot's environment lies in a chip's data bytes. In a NAND dump, an OOB interrupts those after every page.

import { copyOf, ERASED, isFilled, sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { alignDown, alignUp, type Range } from '../../base/numbers.js';
import { candidateLayouts, PagedImage } from '../../mtd/chip/candidates.js';
import { assumedEcc, OobSample } from '../../mtd/chip/oob-sample.js';
import { isBeyondCorrection, PageCodec } from '../../mtd/chip/page-codec.js';
import {
  badMarkOffset,
  type PageLayout,
  type PageShape,
  SMALL_PAGE,
  strideOf,
} from '../../mtd/chip/page-layout.js';
import { Overlay } from '../../mtd/store/overlay.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import type { Store } from '../../mtd/store/store.js';
import type { KnownNand } from '../../vfs/contract/format.js';
import { layoutOfPart, requireSureEcc } from '../nand/find-pages.js';
import { requireGivenEccFits } from '../nand/given-ecc.js';

/** One way to read a dump as data bytes. Offsets count data bytes, unless they are called the file's. */
export interface DumpView {
  data: ByteSource;
  pageSize?: number;
  fileOffset(offset: number): number;
  /** Whether the dump's first written pages have the erased bad-block mark of a real OOB. */
  showsOob(): boolean;
  /** The data, with the bit errors that the ECC can mend in `range` mended. */
  corrected(range: Range): ByteSource;
  /** Writes into `dump`, a store with the same contents as the view's source. */
  write(dump: Store, offset: number, bytes: Uint8Array): void;
}

/** A dump holds whole erase blocks, and none has fewer pages than this. */
const FEWEST_PAGES_PER_BLOCK = 16;
const SAMPLED_PAGES = 64;

export function plainView(data: ByteSource): DumpView {
  return {
    data,
    fileOffset: (offset) => offset,
    showsOob: () => false,
    corrected: () => data,
    write: (dump, offset, bytes) => dump.write(offset, bytes),
  };
}

class NandView implements DumpView {
  readonly data: ByteSource;
  readonly pageSize: number;
  private readonly image: PagedImage;
  private readonly isGiven: boolean;
  private readonly nand?: KnownNand;
  /** Puts a stored page's bytes in order, and back. */
  private readonly order: PageCodec;

  constructor(image: PagedImage, isGiven: boolean, nand?: KnownNand) {
    this.image = image;
    this.nand = nand;
    this.order = new PageCodec(image.layout);
    this.isGiven = isGiven;
    this.data = image.dataView();
    this.pageSize = image.layout.pageSize;
  }

  fileOffset(offset: number): number {
    return this.image.fileOffset(offset);
  }

  showsOob(): boolean {
    const written = [...this.pagesIn({ start: 0, end: SAMPLED_PAGES * this.pageSize })].filter(
      ({ page }) => !isFilled(page, ERASED),
    );
    const mark = this.pageSize + badMarkOffset(this.pageSize);
    return written.filter(({ page }) => page[mark] === ERASED).length * 2 >= written.length;
  }

  corrected(range: Range): ByteSource {
    // A flipped bit can hide the only code there is to detect. Assuming one is safe, because the CRC has the last word.
    const { layout } = this.codecFor(range);
    const codec = new PageCodec({ ...layout, ecc: layout.ecc ?? assumedEcc(layout, []) });
    const corrected = new Overlay(this.data);
    for (const { start, page } of this.pagesIn(range)) {
      if (!codec.layout.ecc || codec.isClean(page)) continue;
      codec.correct(page);
      corrected.write(start, page.subarray(0, this.pageSize));
    }
    return corrected;
  }

  write(dump: Store, offset: number, bytes: Uint8Array): void {
    const range = { start: offset, end: offset + bytes.length };
    const codec = this.codecFor(range);
    requireSureEcc(codec.layout);
    if (this.nand?.isGiven) requireGivenEccFits(this.storedPages(range), this.nand.layout);
    for (const { start, page } of this.pagesIn(range)) {
      const from = Math.max(start, offset);
      // A fresh code over a flipped bit would make the flip permanent.
      const isLost = isBeyondCorrection(codec.correct(page).state);
      if (isLost && (from > start || range.end < start + this.pageSize))
        throw new FlashfsError(
          'corrupt',
          'the environment shares a page with other data, and the ECC cannot correct that page',
        );
      const changed = copyOf(page);
      changed.set(bytes.subarray(from - offset, start + this.pageSize - offset), from - start);
      if (sameBytes(changed, page) && !isLost) continue;
      this.requireKnownOob(
        codec,
        range,
        from > offset || !sameBytes(changed.subarray(SMALL_PAGE), page.subarray(SMALL_PAGE)),
      );
      codec.addCodes(changed);
      dump.write(this.fileOffset(start), this.order.toStored(changed));
    }
  }

  /** Every page shape agrees on a page's first `SMALL_PAGE` bytes. Beyond those, the shape must be certain. */
  private requireKnownOob({ layout }: PageCodec, range: Range, dependsOnShape: boolean): void {
    if (layout.foreignOob)
      throw new FlashfsError(
        'unsupported',
        "the environment's pages have an ECC that flashfs cannot compute",
      );
    if (!dependsOnShape || layout.ecc || this.isGiven) return;
    // An erased OOB looks just like erased padding, so the CRC holds for any shape.
    if (
      isFilled(
        this.data.read(range.start + this.pageSize, Math.max(0, range.end - range.start - this.pageSize)),
        ERASED,
      )
    )
      throw new FlashfsError(
        'invalid',
        'cannot tell where the OOB lies in this dump; give --page-size and --oob-size, or --oob-size 0 if it has none',
      );
  }

  /** Copies of the pages, each with its OOB. */
  private *pagesIn(range: Range): Generator<{ start: number; page: Uint8Array }> {
    const { source, stride } = this.image;
    const end = Math.min(range.end, this.image.pageCount * this.pageSize);
    for (let start = alignDown(range.start, this.pageSize); start < end; start += this.pageSize)
      yield { start, page: copyOf(this.order.fromStored(source.read(this.fileOffset(start), stride))) };
  }

  /** The pages that a range of data touches, as the dump has them. */
  private storedPages(range: Range): ByteSource {
    const start = this.fileOffset(alignDown(range.start, this.pageSize));
    const end = this.fileOffset(alignUp(range.end, this.pageSize));
    return sliceSource(this.image.source, start, end - start);
  }

  /** A boot loader's pages often have another ECC than the rest of the chip, so only these pages are asked. */
  private codecFor(range: Range): PageCodec {
    const { layout } = this.image;
    const verified = this.nand && layoutOfPart(this.storedPages(range), this.nand);
    // The bytes were found in the order of the dump's main layout, so only a layout with that order can write them.
    const orderOf = ({ data, swap }: PageLayout): string => JSON.stringify([data, swap]);
    if (verified && orderOf(verified) === orderOf(layout)) return new PageCodec(verified);
    if (layout.data) return new PageCodec({ ...layout, foreignOob: true });
    const sample = new OobSample({ pageSize: layout.pageSize, oobSize: layout.oobSize }, SAMPLED_PAGES);
    const sampled = {
      start: range.start,
      end: Math.min(range.end, range.start + SAMPLED_PAGES * this.pageSize),
    };
    for (const { page } of this.pagesIn(sampled))
      sample.add({ data: page.subarray(0, this.pageSize), oob: page.subarray(this.pageSize) });
    return new PageCodec(sample.detect({ bytes: [] }));
  }
}

export function knownNandView(source: ByteSource, nand: KnownNand): DumpView {
  return new NandView(new PagedImage(source, nand.layout), true, nand);
}

/** A view for each page shape that was given, or of which the dump could hold whole blocks. */
export function nandViews(source: ByteSource, { pageSize, oobSize }: Partial<PageShape>): DumpView[] {
  if (oobSize === 0) return [];
  const isGiven = pageSize !== undefined && oobSize !== undefined;
  return candidateLayouts({ pageSize, oobSize })
    .filter((layout) => isGiven || source.size % (FEWEST_PAGES_PER_BLOCK * strideOf(layout)) === 0)
    .map((layout) => new NandView(new PagedImage(source, layout), isGiven));
}

import { ERASED } from '../../../base/bytes.js';
import { offsetOfPage } from '../../../mtd/chip/block-gap.js';
import type { GeometryOf } from '../../../mtd/chip/device.js';
import type { NandFlash } from '../../../mtd/chip/nand.js';
import type { Page } from '../../../mtd/chip/page.js';
import { MARKED_PAGES } from '../../../mtd/chip/page-layout.js';
import { SEQUENCE, SPARE } from '../layout.js';
import { chunkSizeOf, type Geometry, hasMtdSpare, run, type TagLayout } from './geometry.js';
import type { SurveyedPages } from './surveyed.js';
import type { TagCodec, Tags } from './tags.js';
import { deletionMark, isStatusSet, yaffs1Tags } from './tags1.js';
import { Yaffs2Tags } from './tags2.js';

export function codecFor(geometry: TagLayout): TagCodec {
  return geometry.version === 1 ? yaffs1Tags(geometry) : new Yaffs2Tags(geometry);
}

/** Yaffs's own YAFFS1 code takes one flipped bit in a mark for no mark. MTD does not. */
function toleratesFlip(geometry: TagLayout): boolean {
  return geometry.version === 1 && !hasMtdSpare(geometry);
}

/** Whether this page, as one of a block's first, says that the block is bad. */
export function isMarkedBad(page: Page, geometry: TagLayout): boolean {
  if (geometry.badMark === undefined) return page.hasUnmistakableBadMark();
  const mark = page.oob[geometry.badMark];
  return toleratesFlip(geometry) ? isStatusSet(mark) : mark !== ERASED;
}

/** The device leaves the bad-block mark alone. Yaffs has rules of its own for that, which `Chip` applies. */
export function deviceOf(geometry: Geometry): GeometryOf<NandFlash> {
  return { ...geometry, kind: 'nand', ignoresMarks: true };
}

/** NAND as Yaffs sees it: pages that carry a chunk and its tags. */
export class Chip {
  readonly flash: NandFlash;
  readonly geometry: Geometry;
  readonly chunkSize: number;
  readonly codec: TagCodec;
  readonly surveyed?: SurveyedPages;

  constructor(flash: NandFlash, geometry: Geometry, surveyed?: SurveyedPages) {
    this.flash = flash;
    this.geometry = geometry;
    this.surveyed = surveyed;
    this.chunkSize = chunkSizeOf(geometry);
    this.codec = codecFor(geometry);
  }

  /** Where a page starts in the image. */
  offsetOf(page: number): number {
    return offsetOfPage(this.geometry, page);
  }

  read(page: number): Page {
    return this.flash.readPage(page);
  }

  isBad(block: number): boolean {
    const first = block * this.geometry.pagesPerBlock;
    const pageAt = (index: number): Page => this.flash.peekRawPage(first + index);
    if (toleratesFlip(this.geometry))
      return isStatusSet(pageAt(0).oob[SPARE.blockStatus] & pageAt(1).oob[SPARE.blockStatus]);
    return (
      run(0, MARKED_PAGES).some((index) => isMarkedBad(pageAt(index), this.geometry)) ||
      this.flash.isMarkedOnLastPage(block) ||
      this.codec.decode(pageAt(0))?.sequence === SEQUENCE.bad
    );
  }

  markBad(block: number): void {
    this.flash.writeBadMark(block, this.geometry.badMark);
  }

  /** No chip erases a bad block, so this changes the stored bytes themselves. */
  wipeBad(block: number): void {
    this.flash.blankBadBlock(block);
    this.markBad(block);
  }

  /**
   * Programs `count` chunks from the start of `bytes`, with these tags and rising indexes.
   * A short chunk is padded with zeros, since Yaffs reads whole pages whatever the tags say.
   */
  program(page: number, bytes: Uint8Array, tags: Tags, count = 1): void {
    const { chunkSize, codec } = this;
    const { index } = tags;
    this.flash.programPages(page, count, (blank, position) => {
      const start = position * chunkSize;
      const chunk = bytes.length <= chunkSize ? bytes : bytes.subarray(start, start + chunkSize);
      blank.data.set(chunk);
      // Inband tags go into the data, and then every chunk is short.
      if (chunk.length < blank.data.length) blank.data.fill(0, chunk.length);
      tags.index = index + position;
      codec.encode(tags, blank);
    });
    tags.index = index;
  }

  /** YAFFS1 only. */
  markDeleted(page: number): void {
    const stored = this.flash.readOob(page);
    // Bits that are already clear in the mark's byte have to stay so.
    const mark = deletionMark(this.geometry).map((byte, index) => byte & stored[index]);
    this.flash.programOob(page, mark);
  }
}

import { concat, ERASED } from '../../../base/bytes.js';
import { offsetOfPage } from '../../../mtd/chip/block-gap.js';
import type { GeometryOf } from '../../../mtd/chip/device.js';
import type { NandFlash } from '../../../mtd/chip/nand.js';
import type { Page } from '../../../mtd/chip/page.js';
import { MARKED_PAGES } from '../../../mtd/chip/page-layout.js';
import { SEQUENCE, SPARE } from '../layout.js';
import { chunkSizeOf, hasMtdSpare, run, type Shape, type TagShape } from './shape.js';
import type { TagCodec, Tags } from './tags.js';
import { deletionMark, isStatusSet, yaffs1Tags } from './tags1.js';
import { yaffs2Tags } from './tags2.js';

export function codecFor(shape: TagShape): TagCodec {
  return shape.version === 1 ? yaffs1Tags(shape) : yaffs2Tags(shape);
}

/** Yaffs's own YAFFS1 code takes one flipped bit in a mark for no mark. MTD does not. */
function toleratesFlip(shape: TagShape): boolean {
  return shape.version === 1 && !hasMtdSpare(shape);
}

/** Whether this page, as one of a block's first, says that the block is bad. */
export function isMarkedBad(page: Page, shape: TagShape): boolean {
  if (shape.badMark === undefined) return page.hasUnmistakableBadMark();
  const mark = page.oob[shape.badMark];
  return toleratesFlip(shape) ? isStatusSet(mark) : mark !== ERASED;
}

/** The device is not told of the bad-block mark. Yaffs has rules of its own for that, which `Chip` applies. */
export function deviceOf(shape: Shape): GeometryOf<NandFlash> {
  return { ...shape, kind: 'nand', badMark: undefined };
}

/** NAND as Yaffs sees it: pages that carry a chunk and its tags. */
export class Chip {
  readonly flash: NandFlash;
  readonly shape: Shape;
  readonly chunkSize: number;
  readonly codec: TagCodec;
  private readonly oob: Uint8Array;

  constructor(flash: NandFlash, shape: Shape) {
    this.flash = flash;
    this.shape = shape;
    this.oob = new Uint8Array(shape.oobSize);
    this.chunkSize = chunkSizeOf(shape);
    this.codec = codecFor(shape);
  }

  /** Where a page starts in the image. */
  offsetOf(page: number): number {
    return offsetOfPage(this.shape, page);
  }

  read(page: number): Page {
    return this.flash.readPage(page);
  }

  isBad(block: number): boolean {
    const first = block * this.shape.pagesPerBlock;
    const pageAt = (index: number): Page => this.flash.peekRawPage(first + index);
    if (toleratesFlip(this.shape))
      return isStatusSet(pageAt(0).oob[SPARE.blockStatus] & pageAt(1).oob[SPARE.blockStatus]);
    return (
      run(0, MARKED_PAGES).some((index) => isMarkedBad(pageAt(index), this.shape)) ||
      this.codec.decode(pageAt(0))?.sequence === SEQUENCE.bad
    );
  }

  markBad(block: number): void {
    this.flash.writeBadMark(block, this.shape.badMark);
  }

  /** No chip erases a bad block, so this changes the stored bytes themselves. */
  wipeBad(block: number): void {
    this.flash.blankBadBlock(block);
    this.markBad(block);
  }

  /** A short chunk is padded with zeros, since Yaffs reads whole pages whatever the tags say. */
  program(page: number, chunk: Uint8Array, tags: Tags): void {
    const { pageSize } = this.shape;
    const data = chunk.length === pageSize ? chunk : concat([chunk], pageSize);
    const oob = this.oob.fill(ERASED);
    this.codec.encode(tags, { data, oob });
    this.flash.programPage(page, data, oob);
  }

  /** YAFFS1 only. */
  markDeleted(page: number): void {
    const stored = this.flash.readOob(page);
    // Bits that are already clear in the mark's byte have to stay so.
    const mark = deletionMark(this.shape).map((byte, index) => byte & stored[index]);
    this.flash.programOob(page, mark);
  }
}

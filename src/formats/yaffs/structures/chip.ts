import { concat, ERASED, isFilled } from '../../../base/bytes.js';
import { offsetOfPage } from '../../../mtd/chip/block-gap.js';
import type { GeometryOf } from '../../../mtd/chip/device.js';
import type { NandFlash, Page } from '../../../mtd/chip/nand.js';
import { badMarkOffset, type RawPage } from '../../../mtd/chip/oob.js';
import { SEQUENCE, SPARE } from '../layout.js';
import { chunkSizeOf, hasMtdSpare, run, type Shape, type TagShape } from './shape.js';
import type { TagCodec, Tags } from './tags.js';
import { deletionMark, isStatusSet, yaffs1Tags } from './tags1.js';
import { yaffs2Tags } from './tags2.js';

const MARKED_PAGES = 2;

export function codecFor(shape: TagShape): TagCodec {
  return shape.version === 1 ? yaffs1Tags(shape) : yaffs2Tags(shape);
}

/** The OOB byte that is free to mark a bad block, if there is one. */
function badMarkOf({
  version,
  pageSize,
  oobSize,
  tagPositions,
  isBadMarkTaken,
}: TagShape): number | undefined {
  if (isBadMarkTaken) return undefined;
  const offset = version === 1 ? SPARE.blockStatus : badMarkOffset(pageSize);
  return offset < oobSize && !tagPositions.includes(offset) ? offset : undefined;
}

/** Yaffs's own YAFFS1 code does, and MTD does not. */
const toleratesFlip = (shape: TagShape): boolean => shape.version === 1 && !hasMtdSpare(shape);

/** Whether one of a block's first pages says that it is bad. */
export function isMarkedBad(page: RawPage, shape: TagShape): boolean {
  const { oob, data } = page;
  const mark = badMarkOf(shape);
  if (mark !== undefined) return toleratesFlip(shape) ? isStatusSet(oob[mark]) : oob[mark] !== ERASED;
  // Where tags or an ECC take the mark's place, a bad block shows by having no tags around the mark, or by being all zeros.
  const factory = badMarkOffset(shape.pageSize);
  const isLoneMark = oob[factory] === 0 && oob.every((byte, index) => index === factory || byte === ERASED);
  return isLoneMark || (isFilled(oob, 0) && (oob.length > 0 || isFilled(data, 0)));
}

/** It has no bad-block mark, since the rule for that depends on the tags and `Chip` applies it. */
export function deviceOf({ pageSize, oobSize, pagesPerBlock, ecc, blockGap }: Shape): GeometryOf<NandFlash> {
  return { kind: 'nand', pageSize, oobSize, pagesPerBlock, ecc, blockGap };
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
    const pageAt = (index: number): RawPage => this.flash.peekRawPage(first + index);
    if (toleratesFlip(this.shape))
      return isStatusSet(pageAt(0).oob[SPARE.blockStatus] & pageAt(1).oob[SPARE.blockStatus]);
    return (
      run(0, MARKED_PAGES).some((index) => isMarkedBad(pageAt(index), this.shape)) ||
      this.codec.decode(pageAt(0))?.sequence === SEQUENCE.bad
    );
  }

  markBad(block: number): void {
    this.flash.blot(block, badMarkOf(this.shape));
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
    this.flash.programOob(
      page,
      deletionMark(this.shape).map((byte, index) => byte & stored[index]),
    );
  }
}

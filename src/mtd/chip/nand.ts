import {
  allocate,
  ERASED,
  filled,
  isFilled,
  lengthWithoutFill,
  NO_BYTES,
  skipFill,
} from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { hex } from '../../base/numbers.js';
import type { Medium } from '../store/medium.js';
import { type Origin, peekAt } from '../store/source.js';
import { isClearMark, lastPageMarksBlock, type PageContent } from './bad-marks.js';
import type { BlockLayout } from './block-gap.js';
import { DeviceViolation } from './faults.js';
import { Flash, type OnPageFault } from './flash.js';
import { correctedPage, type Page, PageReader, type PageVisitor, type RawPage, rawPage } from './page.js';
import { PageCodec } from './page-codec.js';
import { MARKED_PAGES, markOffsets, type PageLayout, strideOf } from './page-layout.js';

export interface NandGeometry extends PageLayout, BlockLayout {
  /** The file system reads the bad-block marks by rules of its own, so the device leaves them alone. */
  ignoresMarks?: boolean;
}

/**
 * NAND flash: each page is programmed once, in order within its block. `oobSize` is 0 if the image has none.
 * The ECC is the device's business. A file system neither sees its bytes nor may write them.
 */
export class NandFlash extends Flash {
  readonly kind = 'nand';
  readonly geometry: NandGeometry;
  private readonly stride: number;
  private readonly codec: PageCodec;
  private readonly reader: PageReader;
  /** What the next program is put together in: the data, and then the OOB. */
  private readonly pageBuffer: Uint8Array;
  private readonly oobBuffer: Uint8Array;
  /** For an interleaved layout: the page being programmed as it will be stored, and the page last peeked in order. */
  private readonly storedBuffer: Uint8Array;
  private readonly peekedPage: Uint8Array;
  /** What a run of pages is put together in, and a view of each. */
  private runBuffer = NO_BYTES;
  private runPages: RawPage[] = [];
  private mayReadBadBlocks = false;
  private peeked = NO_BYTES;
  /** By block, the first page that may still be programmed. */
  private readonly nextPages = new Map<number, number>();
  private readonly badness = new Map<number, boolean>();

  constructor(medium: Medium, geometry: NandGeometry) {
    const { pageSize, pagesPerBlock } = geometry;
    super(medium, pageSize * pagesPerBlock, pageSize, strideOf(geometry) * pagesPerBlock);
    this.geometry = geometry;
    this.stride = strideOf(geometry);
    this.codec = new PageCodec(geometry);
    this.reader = new PageReader(medium.store, this.codec);
    this.pageBuffer = new Uint8Array(this.stride);
    this.oobBuffer = this.pageBuffer.subarray(pageSize);
    this.storedBuffer = new Uint8Array(this.codec.isInOrder ? 0 : this.stride);
    this.peekedPage = new Uint8Array(this.storedBuffer.length);
  }

  get storedSize(): number {
    const { size } = this.medium.store;
    return Math.floor(size / this.stride) * this.writeSize + this.codec.dataBefore(size % this.stride);
  }

  imageOffset(offset: number): number {
    return this.codec.imageOffset(offset);
  }

  /** Where these pages lie in a file, if they are unchanged. */
  originOf(page: number, count: number): Origin | undefined {
    return this.medium.store.originOf?.(page * this.stride, count * this.stride);
  }

  /** The page without correction of its data, even in a bad block. */
  readRawPage(page: number): Page {
    return rawPage(this.codec, this.readBytes(page));
  }

  /** As `readRawPage`, but valid only until the next peek or change. */
  peekRawPage(page: number): Page {
    return rawPage(this.codec, this.peekBytes(page));
  }

  readOob(page: number): Uint8Array {
    return this.readRawPage(page).oob;
  }

  readPage(page: number): Page {
    this.requireReadable(this.blockOfPage(page));
    return correctedPage(this.codec, this.readBytes(page));
  }

  /** As `readPage`, but valid only until the next peek or change. */
  peekPage(page: number): Page {
    this.requireReadable(this.blockOfPage(page));
    return correctedPage(this.codec, this.peekBytes(page));
  }

  /** Passes over a block's pages in reused buffers. Only a raw pass may enter a bad block. */
  forEachPage(block: number, mode: 'raw' | 'corrected', visit: PageVisitor): void {
    const { pagesPerBlock } = this.geometry;
    this.requireInside(block * this.eraseSize, this.eraseSize);
    if (mode === 'corrected') this.requireReadable(block);
    this.reader.forEach(block * pagesPerBlock, pagesPerBlock, mode, visit);
  }

  read(offset: number, length: number, onFault?: OnPageFault): Uint8Array {
    this.requireInside(offset, length);
    if (this.geometry.oobSize === 0) return this.medium.read(offset, length);
    return this.readInto(offset, allocate(length), onFault);
  }

  override peek(offset: number, length: number, onFault?: OnPageFault): Uint8Array {
    if (this.geometry.oobSize === 0) return super.peek(offset, length);
    this.requireInside(offset, length);
    if (this.peeked.length < length) this.peeked = new Uint8Array(Math.max(length, 2 * this.peeked.length));
    return this.readInto(offset, this.peeked.subarray(0, length), onFault);
  }

  program(offset: number, bytes: Uint8Array): void {
    if (offset % this.writeSize !== 0 || bytes.length % this.writeSize !== 0) {
      throw new DeviceViolation(`${bytes.length} bytes at ${hex(offset)} are not whole pages`);
    }
    for (let at = 0; at < bytes.length; at += this.writeSize) {
      this.programPage((offset + at) / this.writeSize, bytes.subarray(at, at + this.writeSize));
    }
  }

  /** Adds the ECC. OOB bytes given as 0xFF stay as they are. An interrupted program never reaches the data's end. */
  programPage(page: number, data: Uint8Array, oob?: Uint8Array): void {
    const block = this.blockOfPage(page);
    if (data.length !== this.writeSize) throw new DeviceViolation(`${data.length} bytes are not one page`);
    // The data may be a peeked page, so it is copied before anything else is read.
    this.pageBuffer.set(data);
    this.mergeOob(page, oob);
    this.usePages(page, 1);
    this.codec.addCodes(this.pageBuffer);
    const stored = this.codec.toStored(this.pageBuffer, this.storedBuffer);
    this.medium.program(block, page * this.stride, stored, this.writeSize - 1);
  }

  /**
   * As `programPage`, for `count` pages of one block. `fill` sets all the data of each, and finds its OOB erased.
   * Where the image grows, as in a build, they are written in one piece.
   */
  programPages(first: number, count: number, fill: (page: RawPage, position: number) => void): void {
    const { medium, codec, stride } = this;
    if (this.runPages.length < count) this.allocateRun(Math.max(count, 2 * this.runPages.length));
    const pages = this.runPages;
    for (let position = 0; position < count; position++) {
      pages[position].oob.fill(ERASED);
      fill(pages[position], position);
    }
    if (medium.faults || first * stride < medium.store.size || !codec.isInOrder) {
      for (let position = 0; position < count; position++)
        this.programPage(first + position, pages[position].data, pages[position].oob);
      return;
    }
    const block = this.blockOfPage(first);
    this.requireInside(first * this.writeSize, count * this.writeSize);
    this.requireGood(block);
    for (let position = 0; position < count; position++) this.requireFreeOob(pages[position].oob);
    this.usePages(first, count);
    const run = this.runBuffer.subarray(0, count * stride);
    codec.addCodes(run);
    medium.program(block, first * stride, run);
  }

  /**
   * Programs the sub-pages in which `data` is not erased, which a chip allows in the last page written too.
   * False, with nothing done, if their cells or those of their codes are not erased.
   */
  programSubPages(page: number, data: Uint8Array): boolean {
    const block = this.blockOfPage(page);
    const pageAfter = (page % this.geometry.pagesPerBlock) + 1;
    const added = this.pageBuffer.fill(ERASED);
    added.set(data);
    this.requireGood(block);
    if (pageAfter < this.nextPage(block))
      throw new DeviceViolation(`page ${page} is programmed out of order`);
    this.codec.addCodesOfWrittenSteps(added);
    const present = this.readBytes(page);
    for (let at = skipFill(present, ERASED); at < added.length; at = skipFill(present, ERASED, at + 1)) {
      if (added[at] !== ERASED) return false;
      added[at] = present[at];
    }
    this.nextPages.set(block, pageAfter);
    const stored = this.codec.toStored(added, this.storedBuffer);
    this.medium.program(block, page * this.stride, stored, this.writeSize - 1);
    return true;
  }

  /** Clears bits in the OOB alone, which chips allow even after the page was programmed. No ECC is computed. */
  programOob(page: number, oob: Uint8Array): void {
    this.pageBuffer.set(this.readBytes(page));
    const isCovered = (byte: number, offset: number): boolean =>
      byte !== ERASED && this.codec.isCovered(offset);
    if (this.codec.coversOob && !this.codec.hasBlankCodes(this.pageBuffer) && oob.some(isCovered)) {
      throw new FlashfsError(
        'unsupported',
        `cannot change the OOB of page ${page} after its data was written, because the ECC covers both`,
      );
    }
    this.mergeOob(page, oob);
    const start = this.codec.firstOobByte;
    const stored = this.codec.toStored(this.pageBuffer, this.storedBuffer).subarray(start);
    this.medium.program(this.blockOfPage(page), page * this.stride + start, stored);
  }

  erase(block: number): void {
    const length = this.stride * this.geometry.pagesPerBlock;
    this.requireInside(block * this.eraseSize, this.eraseSize);
    this.requireGood(block);
    this.nextPages.delete(block);
    // NAND erases all its pages at once, so the first never outlasts the others.
    this.medium.erase(block, block * length, length, this.stride, false);
  }

  override blankTail(offset: number): void {
    super.blankTail(offset);
    this.nextPages.clear();
  }

  /** Whether every cell of the block is erased, its OOB included. */
  isErased(block: number): boolean {
    const length = this.stride * this.geometry.pagesPerBlock;
    return isFilled(peekAt(this.medium.store, block * length, length), ERASED);
  }

  /** The first page of the block after all that hold data, as stored and before any correction. */
  nextPage(block: number): number {
    let next = this.nextPages.get(block);
    if (next === undefined) {
      const length = this.stride * this.geometry.pagesPerBlock;
      const used = lengthWithoutFill(this.medium.store.read(block * length, length), ERASED);
      next = Math.ceil(used / this.stride);
      // A marker in the OOB of the first page does not use that page up.
      const firstPage = block * this.geometry.pagesPerBlock;
      if (next === 1 && isFilled(this.readRawPage(firstPage).data, ERASED)) next = 0;
      this.nextPages.set(block, next);
    }
    return next;
  }

  isBad(block: number): boolean {
    const { badMark, ignoresMarks } = this.geometry;
    if (badMark === undefined || ignoresMarks) return this.badness.has(block);
    let bad = this.badness.get(block);
    if (bad === undefined) {
      const isMarked = (page: number): boolean => this.readMark(page).some((value) => value !== ERASED);
      bad = this.markedPages(block).some(isMarked) || this.isMarkedOnLastPage(block);
      this.badness.set(block, bad);
    }
    return bad;
  }

  /** Whether the block has a mark where some makers put it; see bad-marks.ts. */
  isMarkedOnLastPage(block: number): boolean {
    const { badMark, pagesPerBlock } = this.geometry;
    if (badMark === undefined || pagesPerBlock <= MARKED_PAGES) return false;
    const first = block * pagesPerBlock;
    const last = first + pagesPerBlock - 1;
    if (!this.readMark(last).some(isClearMark)) return false;
    return lastPageMarksBlock(this.contentOf(first), this.contentOf(last));
  }

  markBad(block: number): boolean {
    const { badMark, ignoresMarks } = this.geometry;
    if (badMark === undefined || ignoresMarks) return false;
    this.writeBadMark(block, badMark);
    return true;
  }

  /**
   * Zeroes this OOB byte of the block's first pages, or with none those pages whole, and treats the block as bad from
   * then on. It cannot fail: a driver keeps trying, or notes the block in a table.
   */
  writeBadMark(block: number, oobByte?: number): void {
    const mark = filled(this.geometry.badMarkLength ?? 1, 0);
    for (const page of this.markedPages(block)) {
      const start = page * this.stride;
      this.medium.padTo(start + this.stride);
      if (oobByte === undefined) this.medium.store.fill(start, this.stride, 0);
      else this.medium.store.write(start + this.codec.storedOffset(this.writeSize + oobByte), mark);
    }
    this.treatAsBad(block);
  }

  /** Keeps reads, programs and erases out of a block that a file system has found bad by a rule of its own. */
  treatAsBad(block: number): void {
    this.badness.set(block, true);
  }

  /** Lets `work` read the pages of bad blocks, to see what their marks hide. Programs and erases stay refused. */
  readingBadBlocks<T>(work: () => T): T {
    this.mayReadBadBlocks = true;
    try {
      return work();
    } finally {
      this.mayReadBadBlocks = false;
    }
  }

  private readBytes(page: number): Uint8Array {
    this.requireInside(page * this.writeSize, this.writeSize);
    return this.codec.fromStored(this.medium.read(page * this.stride, this.stride));
  }

  private peekBytes(page: number): Uint8Array {
    this.requireInside(page * this.writeSize, this.writeSize);
    const stored = this.medium.peek(page * this.stride, this.stride);
    return this.codec.isInOrder ? stored : this.codec.copyFromStored(stored, this.peekedPage);
  }

  /** The bytes of the page's bad-block mark. Where a code covers them, a flipped bit is corrected and so is no mark. */
  private readMark(page: number): number[] {
    const offsets = markOffsets(this.geometry);
    const stored = this.readWholeOob(page);
    const mayHaveFlipped = this.codec.coversOob && offsets.some((offset) => stored[offset] !== ERASED);
    const oob = mayHaveFlipped ? this.readOob(page) : stored;
    return offsets.map((offset) => oob[offset]);
  }

  private contentOf(page: number): PageContent {
    const bytes = this.readBytes(page);
    if (isFilled(bytes, 0)) return 'damaged';
    const { data, state } = correctedPage(this.codec, bytes);
    if (isFilled(data, ERASED)) return 'erased';
    if (!this.geometry.ecc) return 'unverified';
    return state === 'clean' || state === 'corrected' ? 'sound' : 'damaged';
  }

  /** The page's OOB with its ECC bytes. Where the layout allows, the data is not read. */
  private readWholeOob(page: number): Uint8Array {
    if (!this.codec.isInOrder) return this.readBytes(page).subarray(this.writeSize);
    this.requireInside(page * this.writeSize, this.writeSize);
    return this.medium.read(page * this.stride + this.writeSize, this.geometry.oobSize);
  }

  private readInto(offset: number, into: Uint8Array, onFault?: OnPageFault): Uint8Array {
    if (into.length === 0) return into;
    const lastBlock = this.blockOf(offset + into.length - 1);
    for (let block = this.blockOf(offset); block <= lastBlock; block++) this.requireGood(block);
    return this.reader.readData(offset, into, onFault);
  }

  private markedPages(block: number): number[] {
    const { pagesPerBlock } = this.geometry;
    return Array.from({ length: Math.min(MARKED_PAGES, pagesPerBlock) }, (_, n) => block * pagesPerBlock + n);
  }

  private blockOfPage(page: number): number {
    return Math.floor(page / this.geometry.pagesPerBlock);
  }

  private allocateRun(count: number): void {
    const { stride, writeSize } = this;
    const buffer = new Uint8Array(count * stride);
    this.runBuffer = buffer;
    this.runPages = Array.from({ length: count }, (_, position) => ({
      data: buffer.subarray(position * stride, position * stride + writeSize),
      oob: buffer.subarray(position * stride + writeSize, (position + 1) * stride),
    }));
  }

  /** Notes that these pages are being programmed, if it is their turn. */
  private usePages(first: number, count: number): void {
    const { pagesPerBlock } = this.geometry;
    const block = this.blockOfPage(first);
    const inBlock = first % pagesPerBlock;
    if (inBlock < this.nextPage(block))
      throw new DeviceViolation(`page ${first} is programmed twice or out of order`);
    if (inBlock + count > pagesPerBlock)
      throw new DeviceViolation(`${count} pages do not fit block ${block}`);
    this.nextPages.set(block, inBlock + count);
  }

  private requireFreeOob(oob: Uint8Array): void {
    const { hiddenOob } = this.codec;
    for (let index = 0; index < hiddenOob.length; index++) {
      const offset = hiddenOob[index];
      if (offset < oob.length && oob[offset] !== ERASED)
        throw new DeviceViolation(`byte ${offset} of the OOB is not free`);
    }
  }

  /** Fills `oobBuffer` with what the page's OOB will hold once `oob` is programmed over it. */
  private mergeOob(page: number, oob: Uint8Array = NO_BYTES): void {
    const merged = this.oobBuffer;
    this.requireInside(page * this.writeSize, this.writeSize);
    if (page * this.stride >= this.medium.store.size) merged.fill(ERASED);
    else merged.set(this.readWholeOob(page));
    this.requireGood(this.blockOfPage(page));
    if (oob.length > merged.length) throw new DeviceViolation(`${oob.length} bytes do not fit the OOB`);
    this.requireFreeOob(oob);
    for (let index = 0; index < oob.length; index++) {
      if (oob[index] === ERASED) continue;
      if (oob[index] & ~merged[index]) {
        throw new DeviceViolation(`setting a bit in the OOB of page ${page} needs an erase first`);
      }
      merged[index] = oob[index];
    }
  }

  private requireReadable(block: number): void {
    if (!this.mayReadBadBlocks) this.requireGood(block);
  }

  private requireGood(block: number): void {
    if (this.isBad(block)) throw new DeviceViolation(`block ${block} is bad`);
  }
}

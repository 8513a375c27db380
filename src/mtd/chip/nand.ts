import { allocate, ERASED, filled, isFilled, lengthWithoutFill } from '../../base/bytes.js';
import { hex } from '../../base/numbers.js';
import type { Medium } from '../store/medium.js';
import { peekAt } from '../store/source.js';
import { DeviceViolation } from './faults.js';
import { Flash, type OnPageFault } from './flash.js';
import {
  applyEcc,
  type EccLayout,
  type PageShape,
  type PageState,
  type RawPage,
  splitPage,
  storeEcc,
} from './oob.js';

export interface NandGeometry extends PageShape {
  pagesPerBlock: number;
  ecc?: EccLayout;
  /** The OOB byte that marks a bad block, on either of its first two pages. Absent if there is none. */
  badMark?: number;
  /** Idle bytes after each block's pages in the image. Such an image is only read. */
  blockGap?: number;
}

export interface Page extends RawPage {
  state: PageState;
}

const MARKED_PAGES = 2;

/** NAND flash: each page is programmed once, in order within its block. `oobSize` is 0 if the image has none. */
export class NandFlash extends Flash {
  readonly kind = 'nand';
  readonly geometry: NandGeometry;
  private readonly stride: number;
  /** What the next program is put together in, and its OOB. */
  private readonly pageBuffer: Uint8Array;
  private readonly oobBuffer: Uint8Array;
  /** By block, the first page that may still be programmed. */
  private readonly nextPages = new Map<number, number>();
  private readonly badness = new Map<number, boolean>();

  constructor(medium: Medium, geometry: NandGeometry) {
    const { pageSize, oobSize, pagesPerBlock } = geometry;
    super(medium, pageSize * pagesPerBlock, pageSize, (pageSize + oobSize) * pagesPerBlock);
    this.geometry = geometry;
    this.stride = geometry.pageSize + geometry.oobSize;
    this.pageBuffer = new Uint8Array(this.stride);
    this.oobBuffer = this.pageBuffer.subarray(geometry.pageSize);
  }

  get storedSize(): number {
    const { size } = this.medium.store;
    return Math.floor(size / this.stride) * this.writeSize + Math.min(size % this.stride, this.writeSize);
  }

  imageOffset(offset: number): number {
    return offset + Math.floor(offset / this.writeSize) * this.geometry.oobSize;
  }

  /** The page as stored, even in a bad block. */
  readRawPage(page: number): RawPage {
    this.requireInside(page * this.writeSize, this.writeSize);
    return splitPage(this.medium.read(page * this.stride, this.stride), this.writeSize);
  }

  /** As `readRawPage`, but valid only until the next peek or change. */
  peekRawPage(page: number): RawPage {
    this.requireInside(page * this.writeSize, this.writeSize);
    return splitPage(this.medium.peek(page * this.stride, this.stride), this.writeSize);
  }

  readOob(page: number): Uint8Array {
    this.requireInside(page * this.writeSize, this.writeSize);
    return this.medium.read(page * this.stride + this.writeSize, this.geometry.oobSize);
  }

  readPage(page: number): Page {
    return this.corrected(page, this.readRawPage(page));
  }

  /** As `readPage`, but valid only until the next peek or change. */
  peekPage(page: number): Page {
    return this.corrected(page, this.peekRawPage(page));
  }

  private corrected(page: number, { data, oob }: RawPage): Page {
    this.requireGood(this.blockOfPage(page));
    const { ecc } = this.geometry;
    if (!ecc || (isFilled(oob, ERASED) && isFilled(data, ERASED))) return { data, oob, state: 'clean' };
    return { ...applyEcc(ecc, data, oob), oob };
  }

  read(offset: number, length: number, onFault?: OnPageFault): Uint8Array {
    this.requireInside(offset, length);
    if (this.geometry.oobSize === 0) return this.medium.read(offset, length);
    const result = allocate(length);
    for (let done = 0; done < length; ) {
      const from = (offset + done) % this.writeSize;
      const { data, state } = this.peekPage(Math.floor((offset + done) / this.writeSize));
      if (state !== 'clean') onFault?.(offset + done - from, state);
      const part = data.subarray(from, from + length - done);
      result.set(part, done);
      done += part.length;
    }
    return result;
  }

  program(offset: number, bytes: Uint8Array): void {
    if (offset % this.writeSize !== 0 || bytes.length % this.writeSize !== 0) {
      throw new DeviceViolation(`${bytes.length} bytes at ${hex(offset)} are not whole pages`);
    }
    for (let at = 0; at < bytes.length; at += this.writeSize) {
      this.programPage((offset + at) / this.writeSize, bytes.subarray(at, at + this.writeSize));
    }
  }

  /** Adds the ECC. OOB bytes given as 0xFF stay as they are. An interrupted program never reaches the OOB. */
  programPage(page: number, data: Uint8Array, oob?: Uint8Array): void {
    const { pagesPerBlock, ecc } = this.geometry;
    const block = this.blockOfPage(page);
    if (data.length !== this.writeSize) throw new DeviceViolation(`${data.length} bytes are not one page`);
    const raw = this.pageBuffer;
    raw.set(data);
    this.mergeOob(page, oob, this.oobBuffer);
    if (page % pagesPerBlock < this.nextPage(block)) {
      throw new DeviceViolation(`page ${page} is programmed twice or out of order`);
    }
    if (ecc) storeEcc(ecc, data, this.oobBuffer);
    this.nextPages.set(block, (page % pagesPerBlock) + 1);
    this.medium.program(block, page * this.stride, raw, this.writeSize - 1);
  }

  /** Clears bits in the OOB alone, which chips allow even after the page was programmed. */
  programOob(page: number, oob: Uint8Array): void {
    const merged = this.mergeOob(page, oob, new Uint8Array(this.geometry.oobSize));
    this.medium.program(this.blockOfPage(page), page * this.stride + this.writeSize, merged);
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
      if (next === 1 && isFilled(this.readRawPage(block * this.geometry.pagesPerBlock).data, ERASED))
        next = 0;
      this.nextPages.set(block, next);
    }
    return next;
  }

  isBad(block: number): boolean {
    const { badMark } = this.geometry;
    if (badMark === undefined) return this.badness.has(block);
    let bad = this.badness.get(block);
    if (bad === undefined) {
      bad = this.markedPages(block).some((page) => this.readOob(page)[badMark] !== ERASED);
      this.badness.set(block, bad);
    }
    return bad;
  }

  markBad(block: number): boolean {
    const { badMark } = this.geometry;
    if (badMark !== undefined) this.blot(block, badMark);
    return badMark !== undefined;
  }

  /**
   * Zeroes this OOB byte of the block's first pages, or with none those pages whole, and refuses the block from
   * then on. It cannot fail: a driver keeps trying, or notes the block in a table.
   */
  blot(block: number, oobByte?: number): void {
    for (const page of this.markedPages(block)) {
      this.medium.padTo((page + 1) * this.stride);
      if (oobByte === undefined) this.medium.store.fill(page * this.stride, this.stride, 0);
      else this.medium.store.write(page * this.stride + this.writeSize + oobByte, filled(1, 0));
    }
    this.refuse(block);
  }

  /** For a block that a file system has found bad by a rule of its own. */
  refuse(block: number): void {
    this.badness.set(block, true);
  }

  private markedPages(block: number): number[] {
    const { pagesPerBlock } = this.geometry;
    return Array.from({ length: Math.min(MARKED_PAGES, pagesPerBlock) }, (_, n) => block * pagesPerBlock + n);
  }

  private blockOfPage(page: number): number {
    return Math.floor(page / this.geometry.pagesPerBlock);
  }

  private mergeOob(page: number, oob: Uint8Array | undefined, merged: Uint8Array): Uint8Array {
    this.requireInside(page * this.writeSize, this.writeSize);
    if (page * this.stride >= this.medium.store.size) merged.fill(ERASED);
    else merged.set(this.readOob(page));
    this.requireGood(this.blockOfPage(page));
    if (!oob) return merged;
    if (oob.length > merged.length) throw new DeviceViolation(`${oob.length} bytes do not fit the OOB`);
    for (let index = 0; index < oob.length; index++) {
      if (oob[index] === ERASED) continue;
      if (oob[index] & ~merged[index]) {
        throw new DeviceViolation(`setting a bit in the OOB of page ${page} takes an erase`);
      }
      merged[index] = oob[index];
    }
    return merged;
  }

  private requireGood(block: number): void {
    if (this.isBad(block)) throw new DeviceViolation(`block ${block} is bad`);
  }
}

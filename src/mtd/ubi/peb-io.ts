import { concat, ERASED, filled, isFilled, lengthWithoutFill, zeros } from '../../base/bytes.js';
import { alignDown, alignUp } from '../../base/numbers.js';
import type { OnPageFault } from '../chip/flash.js';
import type { PageState } from '../chip/page-codec.js';
import type { HeaderOffsets, RawFlash } from './geometry.js';
import { HEADER, HEADER_SIZE } from './layout.js';

/** Whether a page in this state gives other bytes than were meant to be written. */
export const isUnreadable = (state: PageState): boolean =>
  state === 'uncorrectable' || state === 'unfinished';

/** Reads and programs the parts of a PEB: its two headers, and its data. */
export class PebIo implements HeaderOffsets {
  readonly flash: RawFlash;
  readonly vidOffset: number;
  readonly dataOffset: number;
  /** Before any volume's `dataPad` is taken off. */
  readonly lebSize: number;

  constructor(flash: RawFlash, { vidOffset, dataOffset }: HeaderOffsets) {
    this.flash = flash;
    this.vidOffset = vidOffset;
    this.dataOffset = dataOffset;
    this.lebSize = flash.eraseSize - dataOffset;
  }

  /** Where a byte of the PEB lies in the image. */
  imageOffset(block: number, offset = 0): number {
    return this.flash.imageOffset(block * this.flash.eraseSize + offset);
  }

  /** Both headers, valid until the next peek or change. */
  peekHeaders(block: number, onFault?: OnPageFault): { ec: Uint8Array; vid: Uint8Array } {
    const bytes = this.flash.peek(block * this.flash.eraseSize, this.vidOffset + HEADER_SIZE, onFault);
    return { ec: bytes.subarray(0, HEADER_SIZE), vid: bytes.subarray(this.vidOffset) };
  }

  /** Offsets, also those that `onFault` is told, count from the start of the PEB's data. */
  data(
    mode: 'read' | 'peek',
    block: number,
    offset: number,
    length: number,
    onFault?: OnPageFault,
  ): Uint8Array {
    const start = this.dataStart(block);
    const inData: OnPageFault | undefined =
      onFault && ((at, state, bits) => onFault(at - start, state, bits));
    return this.flash[mode](start + offset, length, inData);
  }

  /** How many bytes of the PEB's data the image holds. */
  storedLength(block: number): number {
    return Math.max(0, Math.min(this.lebSize, this.flash.storedSize - this.dataStart(block)));
  }

  /** Whether the PEB reads as erased from `offset` on. */
  isBlank(block: number, offset = 0): boolean {
    const { flash } = this;
    return isFilled(flash.peek(block * flash.eraseSize + offset, flash.eraseSize - offset), ERASED);
  }

  /** Whether the PEB can be programmed from `offset` on. Erased data that was written with an ECC cannot. */
  isProgrammable(block: number, offset: number): boolean {
    const { flash } = this;
    if (flash.kind === 'nor') return this.isBlank(block, offset);
    if (flash.nextPage(block) > Math.ceil(offset / flash.writeSize)) return false;
    if (offset % flash.writeSize === 0) return true;
    const page = Math.floor((block * flash.eraseSize + offset) / flash.writeSize);
    return isFilled(flash.peekRawPage(page).data, ERASED, offset % flash.writeSize);
  }

  /** Whether the PEB, which has only its EC header, can take a VID header and data. */
  isReadyForLeb(block: number): boolean {
    const { writeSize } = this.flash;
    return this.isProgrammable(block, alignDown(this.vidOffset, writeSize) || this.vidOffset);
  }

  /** False, with nothing done, if the VID header comes alone and would share an ECC code with the EC header. */
  programHeaders(block: number, { ec, vid }: { ec?: Uint8Array; vid?: Uint8Array }): boolean {
    const { flash, vidOffset } = this;
    const start = block * flash.eraseSize;
    if (flash.kind === 'nor') {
      if (ec) flash.program(start, ec);
      if (vid) flash.program(start + vidOffset, vid);
      return true;
    }
    const pages = filled(this.dataOffset, ERASED);
    if (ec) pages.set(ec);
    if (vid) pages.set(vid, vidOffset);
    for (let at = 0; at < pages.length; at += flash.writeSize) {
      const page = pages.subarray(at, at + flash.writeSize);
      if (isFilled(page, ERASED)) continue;
      const sharesPage = at === 0 && vidOffset < flash.writeSize;
      if (!sharesPage) flash.program(start + at, page);
      else if (!flash.programSubPages(start / flash.writeSize, page)) return false;
    }
    return true;
  }

  /** The length of `bytes` without their erased end, in whole pages. */
  usedLength(bytes: Uint8Array): number {
    return alignUp(lengthWithoutFill(bytes, ERASED), this.flash.writeSize);
  }

  /** `bytes` cut, or padded with erased bytes, to their used length. */
  usedPages(bytes: Uint8Array): Uint8Array {
    const length = this.usedLength(bytes);
    if (length <= bytes.length) return bytes.subarray(0, length);
    return concat([bytes, filled(length - bytes.length, ERASED)]);
  }

  /** Erased pages at the end stay unwritten, so that they can be programmed later. */
  programData(block: number, offset: number, bytes: Uint8Array): void {
    const pages = this.usedPages(bytes);
    if (pages.length > 0) this.flash.program(this.dataStart(block) + offset, pages);
  }

  /** Zeroes the magic of the header at this offset. Only NOR allows that. */
  cancelHeader(block: number, offset: number): void {
    this.flash.program(block * this.flash.eraseSize + offset, zeros(HEADER.fields.magic.size));
  }

  private dataStart(block: number): number {
    return block * this.flash.eraseSize + this.dataOffset;
  }
}

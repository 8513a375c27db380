// Carries out a page layout: puts a page's bits in order, and computes and checks its codes.
import { ERASED, isFilled, lengthWithoutFill } from '../../base/bytes.js';
import { type Range, sum } from '../../base/numbers.js';
import { bitMask } from '../../codecs/ecc/bch-divider.js';
import { isClearMark } from './bad-marks.js';
import { PageOrder } from './description/page-order.js';
import { clipped, span, totalLength } from './description/ranges.js';
import { BitCopier } from './ecc/bit-copy.js';
import { HammingKernel } from './ecc/hamming-kernel.js';
import { type Flips, Step } from './ecc/step.js';
import { codeOffsets, hiddenOffsets, markOffsets, type PageLayout, strideOf } from './page-layout.js';

/** `unfinished`: the page stops short of its data's end, and a code is missing; a power cut leaves this. */
export type PageState = 'clean' | 'corrected' | 'uncorrectable' | 'unfinished';

export const isBeyondCorrection = (state: PageState): boolean =>
  state === 'uncorrectable' || state === 'unfinished';

/** What the ECC made of a page. */
export interface Correction {
  readonly state: PageState;
  /** In the message and in the codes. In an uncorrectable page, those of its other steps. */
  readonly correctedBits: number;
  /** The most that any one code had to correct. */
  readonly worstStep: number;
}

export const CLEAN: Correction = { state: 'clean', correctedBits: 0, worstStep: 0 };
const UNFINISHED: Correction = { state: 'unfinished', correctedBits: 0, worstStep: 0 };

/** This many zero bits in a page's few covered OOB bytes were written there. A JFFS2 clean marker has over 50. */
const ZEROS_OF_WRITTEN_OOB = 16;

/** Here a `page` is the data followed by the OOB, and `stored` is the same bits in the image's order. */
export class PageCodec {
  readonly layout: PageLayout;
  readonly stride: number;
  /** The OOB bytes that a file system does not get to see. */
  readonly hiddenOob: readonly number[];
  /** Whether a code protects any of the OOB. */
  readonly coversOob: boolean;
  /** Whether a page is stored with its data first. */
  readonly isInOrder: boolean;
  /** The first byte of a stored page that holds a bit of the OOB. */
  readonly firstOobByte: number;
  private readonly order: PageOrder;
  private readonly copier: BitCopier;
  private readonly steps: Step[];
  private readonly kernel?: HammingKernel;
  private readonly codeBytes: number[];
  private readonly markBytes: number[];

  constructor(layout: PageLayout) {
    const { pageSize, oobSize, ecc } = layout;
    this.layout = layout;
    this.stride = strideOf(layout);
    this.hiddenOob = hiddenOffsets(layout);
    this.order = new PageOrder(layout);
    this.isInOrder = this.order.stored.length <= 1;
    this.copier = new BitCopier(this.order.stored, layout.bitOrder ?? 'msb');
    const oobStarts = this.order.toStored([span(pageSize, oobSize)]).map(({ start }) => start);
    this.firstOobByte = Math.floor(Math.min(this.stride, ...oobStarts));
    this.steps = ecc?.steps.map((step) => new Step(layout, ecc, step)) ?? [];
    this.kernel = HammingKernel.for(layout);
    this.coversOob = this.steps.some((step) => step.coveredOob.length > 0);
    this.codeBytes = codeOffsets(ecc).map((offset) => pageSize + offset);
    this.markBytes = markOffsets(layout).map((offset) => pageSize + offset);
  }

  /** Codecs with the same key give the same verdict on every stored page. */
  verdictKey(): string {
    const { pageSize, bitOrder, ecc } = this.layout;
    return JSON.stringify([pageSize, this.stride, bitOrder ?? 'msb', this.order.stored, this.markBytes, ecc]);
  }

  /** Where a byte of a page lies, or begins, in the stored page. */
  storedOffset(offset: number): number {
    return this.isInOrder ? offset : this.copier.scatteredPosition(8 * offset) >> 3;
  }

  /** Where a data byte lies in an image of such pages. The start of a page's data stands for the page's own start. */
  imageOffset(dataOffset: number): number {
    const { pageSize } = this.layout;
    const inPage = dataOffset % pageSize;
    return ((dataOffset - inPage) / pageSize) * this.stride + (inPage === 0 ? 0 : this.storedOffset(inPage));
  }

  /** Whether this byte of a stored page is data. */
  isData(stored: number): boolean {
    return this.dataBefore(stored + 1) > this.dataBefore(stored);
  }

  /** How many whole data bytes lie in a stored page's first `length` bytes. */
  dataBefore(length: number): number {
    const { data, pageSize } = this.layout;
    if (!data) return Math.min(length, pageSize);
    return Math.floor(totalLength(clipped(data, span(0, length))));
  }

  /** Puts one or more whole pages in order. The result is `stored` itself, if they already are. */
  fromStored(stored: Uint8Array): Uint8Array {
    return this.isInOrder ? stored : this.copyFromStored(stored, new Uint8Array(stored.length));
  }

  /** As `fromStored`, but always into the start of another buffer. */
  copyFromStored(stored: Uint8Array, pages: Uint8Array): Uint8Array {
    if (this.isInOrder) pages.set(stored);
    else
      for (let base = 0; base < stored.length; base += this.stride) this.copier.gather(stored, pages, base);
    return pages;
  }

  /** The reverse of `fromStored`, for one page. The result is `page` itself, or else `into`. */
  toStored(page: Uint8Array, into?: Uint8Array): Uint8Array {
    if (this.isInOrder) return page;
    const stored = into ?? new Uint8Array(this.stride);
    this.copier.scatter(page, stored);
    return stored;
  }

  /** For one or more pages. If all that a page's codes cover is erased, so are they, and it can still be programmed. */
  addCodes(pages: Uint8Array): void {
    if (this.kernel) {
      this.kernel.addCodes(pages);
      return;
    }
    for (let base = 0; base < pages.length && this.steps.length > 0; base += this.stride) {
      const page = pages.subarray(base, base + this.stride);
      const isErased = this.hasErasedData(page) && this.countZerosInCoveredOob(page) === 0;
      for (const step of this.steps) {
        if (isErased) step.eraseCode(page);
        else step.encode(page);
      }
    }
  }

  /** For a write of sub-pages: a step with erased data gets no code, so that it can be programmed later. */
  addCodesOfWrittenSteps(page: Uint8Array): void {
    for (const step of this.steps) if (!step.hasErasedData(page)) step.encode(page);
  }

  /** Whether no bit has flipped. A step that was never written is clean, and so is a page with only a clean marker. */
  isClean(page: Uint8Array): boolean {
    if (this.steps.length === 0 || isFilled(page, ERASED)) return true;
    if (this.kernel) return this.kernel.countClean(page) > 0;
    for (const step of this.steps)
      if (!step.isClean(page) && this.flipsIfErased(step, page)?.length !== 0) return false;
    return true;
  }

  /** How many of these pages, from the first on, are quickly shown to be clean. 0 where there is no quick way. */
  countClean(pages: Uint8Array): number {
    return this.steps.length === 0 ? pages.length / this.stride : (this.kernel?.countClean(pages) ?? 0);
  }

  /** Mends, in place, the flipped bits that a driver would. */
  correct(page: Uint8Array): Correction {
    if (this.steps.length === 0 || isFilled(page, ERASED)) return CLEAN;
    if (this.kernel ? this.kernel.countClean(page) > 0 : this.steps.every((step) => step.isClean(page)))
      return CLEAN;
    const found = this.steps.map((step) => this.findFlips(step, page));
    if (found.every((flips) => flips?.length === 0)) return CLEAN;
    if (this.stopsShort(page, found)) return UNFINISHED;

    const mayBeTorn = page[this.layout.pageSize - 1] === ERASED && this.hasBlankCodes(page);
    this.applyAll(page, found);
    if (mayBeTorn && !this.hasErasedData(page)) {
      // Against a blank Hamming code, half of all data looks like a single flip, so a torn page is left as it was.
      this.applyAll(page, found);
      return UNFINISHED;
    }
    const counts = found.map((flips) => flips?.length ?? 0);
    return {
      state: found.includes(undefined) ? 'uncorrectable' : 'corrected',
      correctedBits: sum(counts, (count) => count),
      worstStep: Math.max(...counts),
    };
  }

  /** As `correct`, but only for the OOB bytes that a code covers. Those of a step beyond correction stay as they are. */
  correctOob(page: Uint8Array): void {
    if (!this.coversOob || isFilled(page, ERASED)) return;
    for (const step of this.steps)
      if (step.coveredOob.length > 0)
        this.apply(page, step, this.findFlips(step, page), this.layout.pageSize);
  }

  /** Whether the data and the BCH codes have no more zero bits than the codes correct. The OOB may hold a marker. */
  isErasedButForFlips(page: Uint8Array): boolean {
    const { ecc } = this.layout;
    if (!ecc || ecc.engine === 'hamming') return false;
    return this.steps.every((step) => step.flipsIfErased(page, true));
  }

  hasBlankCodes(page: Uint8Array): boolean {
    return this.codeBytes.every((offset) => page[offset] === ERASED);
  }

  /** Whether a code covers this OOB byte. */
  isCovered(oobOffset: number): boolean {
    const byte = span(this.layout.pageSize + oobOffset, 1);
    return this.steps.some((step) => clipped(step.coveredOob, byte).length > 0);
  }

  private hasErasedData(page: Uint8Array): boolean {
    return isFilled(page, ERASED, 0, this.layout.pageSize);
  }

  private countZerosInCoveredOob(page: Uint8Array): number {
    return this.coversOob ? sum(this.steps, (step) => step.countZerosInOob(page)) : 0;
  }

  /** A clear bad-block mark was written without a code, so its bits are no flips. */
  private findFlips(step: Step, page: Uint8Array): Flips | undefined {
    const flips = this.flipsIfErased(step, page) ?? step.findFlips(page);
    if (!this.coversOob || !flips?.length) return flips;
    const marks = this.markBytes.filter((offset) => isClearMark(page[offset]));
    return flips.filter((bit) => !marks.includes(bit >> 3));
  }

  /**
   * An erased step is no codeword, except of Hamming or a masked BCH, so drivers count its zero bits instead.
   * A clean marker is written alone and gets no code, even where a code covers the free bytes.
   */
  private flipsIfErased(step: Step, page: Uint8Array): Flips | undefined {
    if (this.layout.ecc?.engine === 'hamming') return undefined;
    const outsideOob = step.flipsIfErased(page, true);
    if (!outsideOob || step.coveredOob.length === 0) return outsideOob;
    const isOobWritten =
      this.countZerosInCoveredOob(page) >= ZEROS_OF_WRITTEN_OOB ||
      this.markBytes.some((offset) => isClearMark(page[offset]));
    const isOnlyOobWritten = isOobWritten && this.isErasedButForFlips(page);
    return isOnlyOobWritten ? outsideOob : step.flipsIfErased(page, false);
  }

  /** Whether an interleaved page is erased from some point in its data on, and fails only in codes beyond that point. */
  private stopsShort(page: Uint8Array, found: readonly (Flips | undefined)[]): boolean {
    if (this.isInOrder || !found.includes(undefined)) return false;
    const written = lengthWithoutFill(this.toStored(page), ERASED);
    const reachesBeyond = (ranges: readonly Range[]): boolean =>
      this.order.toStored(ranges).some(({ end }) => end > written);
    return (
      reachesBeyond([span(0, this.layout.pageSize)]) &&
      this.steps.every((step, index) => found[index] || reachesBeyond(step.codeRanges))
    );
  }

  private applyAll(page: Uint8Array, found: readonly (Flips | undefined)[]): void {
    for (const [index, step] of this.steps.entries()) this.apply(page, step, found[index], 0);
  }

  private apply(page: Uint8Array, step: Step, flips: Flips | undefined, fromByte: number): void {
    for (const bit of flips ?? []) if (bit >> 3 >= fromByte) page[bit >> 3] ^= bitMask(bit, step.bitOrder);
  }
}

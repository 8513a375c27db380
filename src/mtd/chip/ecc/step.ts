// One code of a page: it is computed, checked and corrected here, wherever its bits lie.
import { ERASED, filled, isFilled } from '../../../base/bytes.js';
import { bitCount, type Range } from '../../../base/numbers.js';
import { type BitOrder, bitMask } from '../../../codecs/ecc/bch-divider.js';
import { clipped, partOf, shifted, span, totalLength } from '../description/ranges.js';
import type { EccStep, PageEcc, PageLayout } from '../page-layout.js';
import { BitCopier } from './bit-copy.js';
import { type EccEngine, engineFor, FIXED_BIT_ORDER, strengthOf } from './engines.js';

/** Positions count the page's bits in the step's bit order. */
export type Flips = readonly number[];

export class Step {
  readonly bitOrder: BitOrder;
  /** Where the code lies in the page, without its padding. */
  readonly codeRanges: readonly Range[];
  /** The part of the message that lies in the OOB. */
  readonly coveredOob: readonly Range[];
  private readonly coveredData: readonly Range[];
  private readonly strength: number;
  private readonly engine: EccEngine;
  private readonly messageCopier: BitCopier;
  private readonly codeCopier: BitCopier;
  private readonly code: Uint8Array;
  /** A message of whole bytes in one piece is read where it lies, from `start`. Any other is copied to `message`. */
  private readonly start: number;
  private readonly message?: Uint8Array;

  constructor(layout: PageLayout, ecc: PageEcc, { covers, code }: EccStep) {
    const { pageSize, oobSize } = layout;
    const codeInPage = shifted(code, pageSize);
    this.bitOrder = ecc.engine === 'bch' ? (layout.bitOrder ?? 'msb') : FIXED_BIT_ORDER;
    this.strength = strengthOf(ecc);
    this.messageCopier = new BitCopier(covers, this.bitOrder);
    this.codeCopier = new BitCopier(codeInPage, this.bitOrder);
    this.engine = engineFor(ecc, this.bitOrder, this.messageCopier.length);
    this.codeRanges = partOf(codeInPage, span(0, this.engine.codeBits / 8));
    this.coveredData = clipped(covers, span(0, pageSize));
    this.coveredOob = clipped(covers, span(pageSize, oobSize));
    this.code = new Uint8Array(Math.ceil(totalLength(code)));
    const liesInPlace = covers.length === 1 && Number.isInteger(covers[0].start);
    this.start = liesInPlace ? covers[0].start : 0;
    if (!liesInPlace) this.message = new Uint8Array(Math.ceil(totalLength(covers)));
  }

  encode(page: Uint8Array): void {
    this.code.fill(0);
    this.engine.encode(this.messageIn(page), this.start, this.code);
    this.codeCopier.scatter(this.code, page);
  }

  /** Makes the code, and its padding, as it is in an erased page. */
  eraseCode(page: Uint8Array): void {
    this.codeCopier.scatter(filled(this.code.length, ERASED), page);
  }

  /** Whether all the data that the code covers is erased. */
  hasErasedData(page: Uint8Array): boolean {
    return this.coveredData.every(({ start, end }) =>
      isFilled(page, ERASED, Math.floor(start), Math.ceil(end)),
    );
  }

  isClean(page: Uint8Array): boolean {
    this.codeCopier.gather(page, this.code);
    return this.engine.isClean(this.messageIn(page), this.start, this.code);
  }

  /** Undefined if the step is beyond correction. */
  findFlips(page: Uint8Array): Flips | undefined {
    const { messageCopier, codeCopier } = this;
    codeCopier.gather(page, this.code);
    const flips = this.engine.findFlips(this.messageIn(page), this.start, this.code);
    if (!flips?.length) return flips;
    return flips.map((bit) =>
      bit < messageCopier.length
        ? messageCopier.scatteredPosition(bit)
        : codeCopier.scatteredPosition(bit - messageCopier.length),
    );
  }

  /**
   * The zero bits of a step that was never written, or undefined if it has more than its code would correct.
   * With `ignoresOob`, the covered OOB bytes may hold anything.
   */
  flipsIfErased(page: Uint8Array, ignoresOob: boolean): Flips | undefined {
    const zeros: number[] = [];
    const isErased =
      this.collectZeros(page, this.codeRanges, zeros) &&
      this.collectZeros(page, this.coveredData, zeros) &&
      (ignoresOob || this.collectZeros(page, this.coveredOob, zeros));
    return isErased ? zeros : undefined;
  }

  /** How many zero bits there are in the OOB bytes that the code covers whole. */
  countZerosInOob(page: Uint8Array): number {
    let count = 0;
    for (const { start, end } of this.coveredOob)
      for (let at = Math.ceil(start); at + 1 <= end; at++) count += bitCount(page[at] ^ ERASED);
    return count;
  }

  /** False as soon as `zeros` holds more than the code corrects. */
  private collectZeros(page: Uint8Array, ranges: readonly Range[], zeros: number[]): boolean {
    for (const { start, end } of ranges) {
      for (let at = Math.floor(start); at < end; at++) {
        if (page[at] === ERASED) continue;
        for (let bit = 8 * Math.max(at, start); bit < 8 * Math.min(at + 1, end); bit++)
          if (!(page[at] & bitMask(bit, this.bitOrder))) zeros.push(bit);
        if (zeros.length > this.strength) return false;
      }
    }
    return true;
  }

  private messageIn(page: Uint8Array): Uint8Array {
    if (!this.message) return page;
    this.messageCopier.gather(page, this.message);
    return this.message;
  }
}

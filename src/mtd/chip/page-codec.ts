// Carries out a page layout: puts a page's bytes in order, and computes and checks its codes.
import { ERASED, isFilled } from '../../base/bytes.js';
import { type Range, sum } from '../../base/numbers.js';
import { ECC_ENGINES, type EccEngine, type EccVerdict } from './ecc.js';
import { codeOffsets, type EccStep, type PageLayout, strideOf } from './page-layout.js';

/** `unfinished`: the data stops short, and no code was written; a power cut leaves this. */
export type PageState = 'clean' | 'corrected' | 'uncorrectable' | 'unfinished';

function offsetsIn(ranges: readonly Range[]): number[] {
  return ranges.flatMap(({ start, end }) => Array.from({ length: end - start }, (_, index) => start + index));
}

function offsetsOutside(taken: readonly number[], length: number): number[] {
  const excluded = new Set(taken);
  return offsetsIn([{ start: 0, end: length }]).filter((offset) => !excluded.has(offset));
}

/** One ECC step, with the buffers that its engine works in. */
class Step {
  private readonly engine: EccEngine;
  /** Where the code lies in the page. */
  private readonly codeAt: number[];
  private readonly code: Uint8Array;
  private readonly start: number;
  /** Only for a message in several pieces, which has to be copied together: where each of its bytes lies. */
  private readonly pieces?: { offsets: number[]; message: Uint8Array };

  constructor(engine: EccEngine, { covers, code }: EccStep, pageSize: number) {
    this.engine = engine;
    this.codeAt = code.map((offset) => pageSize + offset);
    this.code = new Uint8Array(code.length);
    this.start = covers.length === 1 ? covers[0].start : 0;
    if (covers.length > 1) {
      const offsets = offsetsIn(covers);
      this.pieces = { offsets, message: new Uint8Array(offsets.length) };
    }
  }

  encode(page: Uint8Array): void {
    const { code, codeAt } = this;
    this.engine.encode(this.messageIn(page), this.start, code);
    for (let index = 0; index < code.length; index++) page[codeAt[index]] = code[index];
  }

  /** As the engine's verdict, but with bits counted from the start of the page. */
  check(page: Uint8Array): EccVerdict {
    const { code, codeAt } = this;
    for (let index = 0; index < code.length; index++) code[index] = page[codeAt[index]];
    const verdict = this.engine.check(this.messageIn(page), this.start, code);
    return typeof verdict === 'string' ? verdict : this.bitsInPage(verdict);
  }

  private bitsInPage(bits: readonly number[]): number[] {
    return bits.map((bit) => 8 * (this.pieces?.offsets[bit >> 3] ?? this.start + (bit >> 3)) + (bit & 7));
  }

  private messageIn(page: Uint8Array): Uint8Array {
    if (!this.pieces) return page;
    const { offsets, message } = this.pieces;
    for (let index = 0; index < offsets.length; index++) message[index] = page[offsets[index]];
    return message;
  }
}

function flipBits(page: Uint8Array, bits: readonly number[]): void {
  for (const bit of bits) page[bit >> 3] ^= 1 << (bit & 7);
}

/** Here a `page` is the data followed by the OOB, and `stored` is the same bytes in the image's order. */
export class PageCodec {
  readonly layout: PageLayout;
  readonly stride: number;
  /** The OOB bytes that a file system does not get to see. */
  readonly hiddenOob: readonly number[];
  /** Where each byte of a page is stored. Absent if the data simply comes first. */
  private readonly storedAt?: number[];
  private readonly steps: Step[];

  constructor(layout: PageLayout) {
    const { pageSize, oobSize, data, free, ecc } = layout;
    this.layout = layout;
    this.stride = strideOf(layout);
    this.hiddenOob = free ? offsetsOutside(offsetsIn(free), oobSize) : codeOffsets(ecc);
    this.steps = ecc?.steps.map((step) => new Step(ECC_ENGINES[ecc.engine], step, pageSize)) ?? [];
    if (data) {
      const dataAt = offsetsIn(data);
      this.storedAt = [...dataAt, ...offsetsOutside(dataAt, this.stride)];
    }
  }

  /** Where a byte of a page lies in the stored page. */
  storedOffset(offset: number): number {
    return this.storedAt ? this.storedAt[offset] : offset;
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

  /** How many of a stored page's first `length` bytes are data. */
  dataBefore(length: number): number {
    const { data, pageSize } = this.layout;
    if (!data) return Math.min(length, pageSize);
    return sum(data, ({ start, end }) => Math.max(0, Math.min(end, length) - start));
  }

  /** Puts one or more whole pages in order. The result is `stored` itself, if they already are. */
  fromStored(stored: Uint8Array): Uint8Array {
    const { storedAt, stride } = this;
    if (!storedAt) return stored;
    const pages = new Uint8Array(stored.length);
    for (let base = 0; base < stored.length; base += stride)
      for (let index = 0; index < stride; index++) pages[base + index] = stored[base + storedAt[index]];
    return pages;
  }

  /** The reverse of `fromStored`, for one page. */
  toStored(page: Uint8Array): Uint8Array {
    const { storedAt, stride } = this;
    if (!storedAt) return page;
    const stored = new Uint8Array(stride);
    for (let index = 0; index < stride; index++) stored[storedAt[index]] = page[index];
    return stored;
  }

  addCodes(page: Uint8Array): void {
    for (const step of this.steps) step.encode(page);
  }

  /** Whether every code matches. An erased page is clean. */
  isClean(page: Uint8Array): boolean {
    if (this.steps.length === 0 || isFilled(page, ERASED)) return true;
    for (const step of this.steps) if (step.check(page) !== 'clean') return false;
    return true;
  }

  /** Mends, in place, the flipped bits that a driver would. */
  correct(page: Uint8Array): PageState {
    if (this.isClean(page)) return 'clean';
    const verdicts = this.steps.map((step) => step.check(page));
    const flips = verdicts.flatMap((verdict) => (typeof verdict === 'string' ? [] : verdict));
    const data = page.subarray(0, this.layout.pageSize);
    const mayBeTorn = data.at(-1) === ERASED && this.hasBlankCodes(page);
    flipBits(page, flips);
    if (mayBeTorn && !isFilled(data, ERASED)) {
      // Against a blank code, half of all data looks like a single flip, so a torn page is left as it was.
      flipBits(page, flips);
      return 'unfinished';
    }
    return verdicts.includes('uncorrectable') ? 'uncorrectable' : 'corrected';
  }

  hasBlankCodes(page: Uint8Array): boolean {
    const { ecc, pageSize } = this.layout;
    return codeOffsets(ecc).every((offset) => page[pageSize + offset] === ERASED);
  }
}

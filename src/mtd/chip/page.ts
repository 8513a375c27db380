// A NAND page as a file system sees it, and the way to read many of them.
import { concat, copyOf, ERASED, filled, isFilled, NO_BYTES, skipFill } from '../../base/bytes.js';
import { bitCount, KIB } from '../../base/numbers.js';
import { type ByteSource, peekAt } from '../store/source.js';
import { CleanPages, type CleanRun } from './clean-pages.js';
import type { OnPageFault } from './flash.js';
import { CLEAN, type Correction, type PageCodec, type PageState } from './page-codec.js';
import { badMarkOffset } from './page-layout.js';

export interface RawPage {
  readonly data: Uint8Array;
  readonly oob: Uint8Array;
}

/** An erased page that has lost no more bits than this is still an erased page. */
const STRAY_BITS = 2;

function hasOnlyStrayBits(bytes: Uint8Array): boolean {
  // The first bytes nearly always settle it.
  if (bitCount(~(bytes[0] | (bytes[1] << 8) | (bytes[2] << 16) | (bytes[3] << 24))) > STRAY_BITS)
    return false;
  if (isFilled(bytes, ERASED)) return true;
  let cleared = 0;
  for (let at = skipFill(bytes, ERASED); at < bytes.length; at = skipFill(bytes, ERASED, at + 1)) {
    cleared += bitCount(bytes[at] ^ ERASED);
    if (cleared > STRAY_BITS) return false;
  }
  return true;
}

/** A page's data and its free OOB bytes. Questions that depend on the ECC bytes too are answered by its methods. */
export class Page implements RawPage {
  readonly data: Uint8Array;
  /** What the ECC made of the page; clean if it was read raw. */
  correction: Correction;
  private readonly codec: PageCodec;
  private readonly bytes: Uint8Array;
  private wholeOob?: Uint8Array;
  private freeOob?: Uint8Array;

  /** `bytes` are the data followed by the OOB. They are not copied. */
  constructor(codec: PageCodec, bytes: Uint8Array, correction: Correction = CLEAN) {
    this.codec = codec;
    this.bytes = bytes;
    this.data = bytes.subarray(0, codec.layout.pageSize);
    this.correction = correction;
  }

  get state(): PageState {
    return this.correction.state;
  }

  /** The free bytes keep their offsets, and all others read as erased. */
  get oob(): Uint8Array {
    const { hiddenOob } = this.codec;
    const whole = this.oobWithCodes();
    if (hiddenOob.length === 0) return whole;
    this.freeOob ??= new Uint8Array(whole.length);
    this.freeOob.set(whole);
    for (let index = 0; index < hiddenOob.length; index++) this.freeOob[hiddenOob[index]] = ERASED;
    return this.freeOob;
  }

  /** Whether the page is erased, but for the flips that its codes allow and a stray bit or two. */
  isBlank(): boolean {
    const { bytes, codec } = this;
    if (hasOnlyStrayBits(bytes)) return true;
    if (!codec.isErasedButForFlips(bytes)) return false;
    const copy = copyOf(bytes);
    codec.correct(copy);
    return hasOnlyStrayBits(copy);
  }

  /** For a page that was read before its ECC was known. */
  isCleanUnder(codec: PageCodec): boolean {
    return codec.isClean(this.bytes);
  }

  /** How many OOB bytes are not erased, those of the ECC included. */
  countWrittenOob(): number {
    const oob = this.oobWithCodes();
    let count = 0;
    for (let at = 0; at < oob.length; at++) if (oob[at] !== ERASED) count++;
    return count;
  }

  /**
   * Whether the page is of a bad block, where the byte for the mark has been put to other use.
   * Then only a mark with nothing around it counts, or an OOB of zeros. Without an OOB, the data must be zeros.
   */
  hasUnmistakableBadMark(): boolean {
    const oob = this.oobWithCodes();
    if (oob.length === 0) return isFilled(this.data, 0);
    const markAt = badMarkOffset(this.data.length);
    const isLoneMark =
      oob[markAt] === 0 && isFilled(oob, ERASED, 0, markAt) && isFilled(oob, ERASED, markAt + 1);
    return isLoneMark || isFilled(oob, 0);
  }

  private oobWithCodes(): Uint8Array {
    this.wholeOob ??= this.bytes.subarray(this.data.length);
    return this.wholeOob;
  }
}

/** The page as a driver would return it. `bytes` are copied before they are corrected. */
export function correctedPage(codec: PageCodec, bytes: Uint8Array): Page {
  if (codec.isClean(bytes)) return new Page(codec, bytes);
  const copy = copyOf(bytes);
  return new Page(codec, copy, codec.correct(copy));
}

/** The page with its data as stored. Free bytes are corrected if a code covers them, on a copy of `bytes`. */
export function rawPage(codec: PageCodec, bytes: Uint8Array): Page {
  if (!codec.coversOob) return new Page(codec, bytes);
  const copy = copyOf(bytes);
  codec.correctOob(copy);
  return new Page(codec, copy);
}

/** The page is valid only during the call, which must not start another pass. Returning `'stop'` ends the pass. */
export type PageVisitor = (page: Page, index: number) => unknown;

/** Long enough to make the cost of a read small, and short enough to stay in the processor's cache. */
const RUN_LENGTH = 128 * KIB;

/** Reads pages in runs. One buffer and one set of `Page`s serve every run, so a pass allocates nothing for a page. */
export class PageReader {
  private readonly source: ByteSource;
  private readonly codec: PageCodec;
  private readonly cleanPages: CleanPages;
  private buffer = NO_BYTES;
  /** Views of the buffer, one for each page of a run. */
  private slots: { bytes: Uint8Array; page: Page }[] = [];

  /** What lies past the end of `source` reads as erased. */
  constructor(source: ByteSource, codec: PageCodec) {
    this.source = source;
    this.cleanPages = new CleanPages(source, codec);
    this.codec = codec;
  }

  forEach(first: number, count: number, mode: 'raw' | 'corrected', visit: PageVisitor): void {
    const pagesInRun = Math.ceil(RUN_LENGTH / this.codec.stride);
    for (let start = first; start < first + count; start += pagesInRun) {
      const length = Math.min(pagesInRun, first + count - start);
      const run = this.load(start, length);
      const toCorrectFrom = mode === 'corrected' ? this.codec.countClean(run) : length;
      const known = toCorrectFrom < length ? this.cleanPages.run(start, length) : undefined;
      for (let index = 0; index < length; index++) {
        const { bytes, page } = this.slots[index];
        if (mode === 'raw') this.codec.correctOob(bytes);
        page.correction = index < toCorrectFrom ? CLEAN : this.correct(bytes, index, known);
        if (visit(page, start + index) === 'stop') return;
      }
    }
  }

  /** Fills `into` with the corrected data from `offset` on. Offsets count data bytes only. */
  readData(offset: number, into: Uint8Array, onFault?: OnPageFault): Uint8Array {
    if (into.length === 0) return into;
    const { pageSize } = this.codec.layout;
    const first = Math.floor(offset / pageSize);
    const count = Math.ceil((offset + into.length) / pageSize) - first;
    this.forEach(first, count, 'corrected', ({ data, state, correction }, index) => {
      if (state !== 'clean') onFault?.(index * pageSize, state, correction.correctedBits);
      const at = index * pageSize - offset;
      if (at >= 0 && at + pageSize <= into.length) into.set(data, at);
      else into.set(data.subarray(Math.max(0, -at), into.length - at), Math.max(0, at));
    });
    return into;
  }

  private correct(bytes: Uint8Array, indexInRun: number, known?: CleanRun): Correction {
    if (known?.has(indexInRun)) return CLEAN;
    const correction = this.codec.correct(bytes);
    if (correction.state === 'clean') known?.add(indexInRun);
    return correction;
  }

  private load(first: number, count: number): Uint8Array {
    const { codec } = this;
    const length = count * codec.stride;
    if (this.slots.length < count) this.allocate(Math.max(count, 2 * this.slots.length));
    const stored = peekAt(this.source, first * codec.stride, length);
    const whole =
      stored.length === length ? stored : concat([stored, filled(length - stored.length, ERASED)]);
    return codec.copyFromStored(whole, this.buffer).subarray(0, length);
  }

  private allocate(count: number): void {
    const { stride } = this.codec;
    this.buffer = new Uint8Array(count * stride);
    this.slots = Array.from({ length: count }, (_, index) => {
      const bytes = this.buffer.subarray(index * stride, (index + 1) * stride);
      return { bytes, page: new Page(this.codec, bytes) };
    });
  }
}

// Works out what the OOB bytes that a file system does not use are for. This is step 3 in candidates.ts.
import { concat, ERASED } from '../../base/bytes.js';
import { HAMMING_STEP, hammingCode } from './hamming.js';
import {
  type EccLayout,
  eccLayoutAt,
  hammingEcc,
  linuxEccLayout,
  smartMediaOrder,
  usualEccLayouts,
} from './hamming-layouts.js';
import type { RawPage } from './page.js';
import { PageCodec } from './page-codec.js';
import {
  badMarkOffset,
  codeOffsets,
  type PageEcc,
  type PageLayout,
  unclaimedBadMark,
} from './page-layout.js';

/** What a file system knows about the OOB of its pages. */
export interface OobClaims {
  /** The bytes that it writes itself. */
  bytes: readonly number[];
  /**
   * Where its writers put Hamming codes, if not only where Linux's drivers do. `nearby` adds the start of the OOB
   * and the bytes after the claimed ones. A layout is the one place that the format allows.
   */
  eccPlace?: 'nearby' | EccLayout;
  /** The same value in the mark's byte on most pages means that they are bad, and not that the byte has another use. */
  repeatedMarkIsBad?: boolean;
}

/** This many pages are enough to tell what the mark's byte is used for. */
const MARK_SAMPLE_PAGES = 512;
/** Bad-block marks have few values, and a code has many. */
const MOST_MARK_VALUES = 8;
/** Right after a bad-block mark of one byte or of two. */
const EARLY_ECC_STARTS = [1, 2];
const BLANK_CODE = hammingCode(new Uint8Array(HAMMING_STEP), 0);

/** Zeros and other plain patterns have a code that looks erased, and so look the same with an ECC as without. */
function canShowEcc(data: Uint8Array): boolean {
  for (let at = 0; at < data.length; at += HAMMING_STEP)
    if (hammingCode(data, at) !== BLANK_CODE) return true;
  return false;
}

/** Whether a layout was detected from its codes or given by the user, and so has nothing left to find. */
export function isComplete({ ecc, scheme, free }: PageLayout): boolean {
  return ecc !== undefined || scheme !== undefined || free !== undefined;
}

/** Collects written pages of a `PagedImage`, and completes its layout from them. */
export class OobSample {
  private readonly layout: PageLayout;
  private readonly codedPages: number;
  /** What each page has in the byte for a bad-block mark. */
  private readonly marks: number[] = [];
  /** Copies of the first pages that could show an ECC, and of the first such pages in which that byte is erased. */
  private readonly pages: Uint8Array[] = [];
  private readonly unmarkedPages: Uint8Array[] = [];

  /** `codedPages` is how many pages get a vote on the ECC. */
  constructor(layout: PageLayout, codedPages: number) {
    this.layout = layout;
    this.codedPages = codedPages;
  }

  get size(): number {
    return this.marks.length;
  }

  /** Whether more pages would tell nothing more about the ECC, and about the byte for a bad-block mark. */
  isEnough(claims: OobClaims): boolean {
    if (this.layout.oobSize === 0 || isComplete(this.layout)) return true;
    const mayHaveMark = unclaimedBadMark(this.layout, claims.bytes) !== undefined;
    return this.pages.length >= this.codedPages && (!mayHaveMark || this.size >= MARK_SAMPLE_PAGES);
  }

  add({ data, oob }: RawPage): void {
    const mark = oob[badMarkOffset(this.layout.pageSize)] ?? ERASED;
    if (this.marks.length < MARK_SAMPLE_PAGES) this.marks.push(mark);
    const isWanted = this.pages.length < this.codedPages;
    const isWantedUnmarked = mark === ERASED && this.unmarkedPages.length < this.codedPages;
    if (!(isWanted || isWantedUnmarked) || !canShowEcc(data)) return;
    const copy = concat([data, oob]);
    if (isWanted) this.pages.push(copy);
    if (isWantedUnmarked) this.unmarkedPages.push(copy);
  }

  /** The layout with its ECC and its bad-block mark, and whether most pages have OOB bytes that nothing explains. */
  detect(claims: OobClaims): PageLayout {
    const { layout } = this;
    if (isComplete(layout)) {
      const isMarkClaimed = layout.badMark !== undefined && claims.bytes.includes(layout.badMark);
      return isMarkClaimed ? { ...layout, badMark: undefined } : layout;
    }
    const markPlace = unclaimedBadMark(layout, claims.bytes);
    const isMarkTaken = markPlace !== undefined && this.isMarkByteInUse(claims);
    const badMark = isMarkTaken ? undefined : markPlace;
    const voters = badMark === undefined ? this.pages : this.unmarkedPages;
    const ecc = this.bestEcc(this.eccCandidates(claims, isMarkTaken), voters);

    const explained = new Set([...claims.bytes, ...codeOffsets(ecc)]);
    const hasUnexplainedBytes = (page: Uint8Array): boolean =>
      page.subarray(layout.pageSize).some((byte, offset) => byte !== ERASED && !explained.has(offset));
    const foreignOob = layout.foreignOob || voters.filter(hasUnexplainedBytes).length * 2 > voters.length;
    return { ...layout, ecc, badMark, foreignOob };
  }

  /** Whether the byte for a bad-block mark is written with ordinary pages. */
  private isMarkByteInUse({ repeatedMarkIsBad }: OobClaims): boolean {
    const written = this.marks.filter((value) => value !== ERASED);
    const values = new Set(written).size;
    if (values > MOST_MARK_VALUES) return true;
    if (values === 1 && repeatedMarkIsBad) return false;
    return written.length * 2 > this.marks.length;
  }

  private eccCandidates({ bytes, eccPlace }: OobClaims, isMarkTaken: boolean): PageEcc[] {
    const places = typeof eccPlace === 'object' ? [eccPlace] : usualEccLayouts(this.layout);
    if (eccPlace === 'nearby') {
      const afterClaimed = Math.max(0, ...bytes) + 1;
      for (const start of [...(isMarkTaken ? [0] : []), ...EARLY_ECC_STARTS, afterClaimed]) {
        const place = eccLayoutAt(this.layout, start);
        if (place) places.push(place);
      }
    }
    return places
      .filter((place) => isUnclaimed(place, bytes))
      .flatMap((place) => [hammingEcc(place), hammingEcc(smartMediaOrder(place))]);
  }

  /** The candidate that most of the pages' code bytes agree with, if any. */
  private bestEcc(candidates: PageEcc[], pages: Uint8Array[]): PageEcc | undefined {
    let best: PageEcc | undefined;
    let bestScore = 0;
    for (const ecc of candidates) {
      const score = scoreEcc(new PageCodec({ ...this.layout, ecc }), pages);
      if (score <= bestScore) continue;
      best = ecc;
      bestScore = score;
    }
    return best;
  }
}

function isUnclaimed(place: EccLayout, claimed: readonly number[]): boolean {
  return place.every((offset) => !claimed.includes(offset));
}

/** Counted by byte, so that a flipped bit does not outvote the rest of a lone page. */
function scoreEcc(codec: PageCodec, pages: Uint8Array[]): number {
  const { ecc, pageSize } = codec.layout;
  const offsets = codeOffsets(ecc).map((offset) => pageSize + offset);
  const expected = new Uint8Array(codec.stride);
  let score = 0;
  for (const page of pages) {
    if (codec.hasBlankCodes(page)) continue;
    expected.set(page);
    codec.addCodes(expected);
    for (const offset of offsets) {
      if (expected[offset] !== page[offset]) score--;
      else if (page[offset] !== ERASED) score++;
    }
  }
  return score;
}

/** Where no page has been written yet, there is no code to go by, and Linux's own is the likeliest. */
export function assumedEcc(layout: PageLayout, claimed: readonly number[]): PageEcc | undefined {
  const place = linuxEccLayout(layout);
  return place && isUnclaimed(place, claimed) ? hammingEcc(place) : undefined;
}

// Tries the known schemes on sampled pages, and chooses among those that verify.
import { ERASED, sameBytes } from '../../../base/bytes.js';
import { bitCount, type Range, sum } from '../../../base/numbers.js';
import { isClearMark } from '../bad-marks.js';
import { describeLayout } from '../description/description.js';
import { bytesTouched, gapsBetween, span, totalLength } from '../description/ranges.js';
import { freeOffsets, markOffsets, type PageLayout, type PageShape, strideOf } from '../page-layout.js';
import { knownSchemes, schemeIfFits } from '../schemes/table.js';
import { stretchesIn } from './columns.js';
import { CONVINCING_BITS, CodeTrial, totalEvidence, type Verdict } from './evidence.js';
import { isWritten, type SampledPage } from './sample.js';

/** A scheme gets the whole sample only if it explains one of this many pages. */
const PROBE_PAGES = 3;
/** Of the bytes of a real code, at least this share, less one byte, are neither erased nor zero. */
const RANDOM_SHARE = 0.9;
const MARK_BYTES = 2;
/** Near relatives differ in their codes' length by a byte of padding, at most. */
const RELATIVE_CODE_SHARE = 0.85;
/** After its first `pageSize` bytes, a BCH page has one long run of such bytes or two short ones. Tags alone do not. */
const RANDOM_RUN = { long: 6, short: 4 };
/** A scheme with at least this share of the best one's evidence is its near relative. */
const CLOSE_SHARE = 0.98;
/** A weak code explains some random pages by chance. One that is in use explains this share of the sample. */
const LEAST_SHARE_IF_WEAK = 0.5;
/** From this much evidence for each page on, a page that verifies is no chance, even if it is the only one. */
const STRONG_PAGE_BITS = 32;
/** So many more wrong bits in a page, on average, are no flips. */
const TELLING_BITS = 1;

/** A scheme that explains pages. */
export interface Match {
  trial: CodeTrial;
  verdicts: Verdict[];
  /** Schemes that explain the same pages as well, and would write other bytes. */
  rivals: string[];
}

export const isRandom = (byte: number): boolean => byte !== ERASED && byte !== 0;

/** Where the parts of a scheme lie in the stored page. */
interface Places {
  steps: { code: number[]; covered: Range }[];
  /** Bytes that are neither data, code nor free: the bad-block mark, metadata and padding. */
  idle: number[];
}

function placesOf(layout: PageLayout): Places {
  const { ecc, data, free, swap } = describeLayout(layout);
  const steps = typeof ecc === 'object' ? ecc.steps : [];
  const used = [...data, ...free, ...steps.flatMap(({ code }) => code)];
  return {
    steps: steps.map(({ code, covers }) => ({ code: bytesTouched(code), covered: covers[0] })),
    idle: bytesTouched(gapsBetween(used, strideOf(layout))).filter((at) => !swap?.includes(at)),
  };
}

/** A known scheme. Decoding is slow where it fails, so the look of a page and then one of its codes are tested first. */
class Scheme {
  readonly codeBits: number;
  private readonly layout: PageLayout;
  private places?: Places;
  private firstStep?: CodeTrial;

  constructor(layout: PageLayout) {
    this.layout = layout;
    this.codeBits = sum(layout.ecc?.steps ?? [], ({ code }) => 8 * totalLength(code));
  }

  newTrial(): CodeTrial {
    return new CodeTrial(this.layout);
  }

  mayExplain(page: SampledPage): boolean {
    const { ecc } = this.layout;
    // Plain data can have a plain Hamming code, which is cheap to try.
    if (!ecc || ecc.engine === 'hamming') return true;
    if (!this.looksRight(page.stored)) return false;
    this.firstStep ??= new CodeTrial({ ...this.layout, ecc: { ...ecc, steps: ecc.steps.slice(0, 1) } });
    return this.firstStep.judge(page) !== undefined;
  }

  private looksRight(stored: Uint8Array): boolean {
    this.places ??= placesOf(this.layout);
    const { steps, idle } = this.places;
    // Image tools put tags over the mark, so a few idle bytes may be in use.
    const usedIdle = idle.filter((at) => stored[at] !== 0 && isClearMark(stored[at])).length;
    if (usedIdle > MARK_BYTES + idle.length / 8) return false;
    return steps.every(({ code, covered }) => {
      if (code.filter((at) => isRandom(stored[at])).length >= RANDOM_SHARE * code.length - 1) return true;
      const bytes = stored.subarray(Math.ceil(covered.start), Math.floor(covered.end));
      return !isWritten(bytes) || !isWritten(bytes.map((byte) => ~byte));
    });
  }
}

function spread<T>(items: readonly T[], count: number): T[] {
  const length = Math.min(count, items.length);
  return Array.from({ length }, (_, index) => items[Math.floor((index * items.length) / length)]);
}

function isConvincing({ verdicts }: Match, pageCount: number): boolean {
  const evidence = totalEvidence(verdicts);
  if (evidence >= STRONG_PAGE_BITS * verdicts.length) return evidence >= CONVINCING_BITS;
  // A code for one flip accepts every second page of noise, so each page that fails counts against it.
  const failed = pageCount - verdicts.length;
  return evidence - failed >= CONVINCING_BITS && verdicts.length >= LEAST_SHARE_IF_WEAK * pageCount;
}

/** The data and free bytes of `from`, written anew under a scheme. */
function rewritten({ layout, codec }: CodeTrial, from: Uint8Array): Uint8Array {
  const page = new Uint8Array(from.length).fill(ERASED);
  page.set(from.subarray(0, layout.pageSize));
  for (const offset of freeOffsets(layout)) page[layout.pageSize + offset] = from[layout.pageSize + offset];
  codec.addCodes(page);
  return codec.toStored(page);
}

/** How many bits of a page, on average, would differ if the scheme wrote it again. A wrong swap or padding shows here. */
function wrongBits({ trial, verdicts }: Match): number {
  const differences = verdicts.map(({ page, corrected }) => {
    const stored = rewritten(trial, corrected);
    return sum(stored.keys(), (at) => bitCount(stored[at] ^ page.stored[at]));
  });
  return sum(differences, (count) => count) / verdicts.length;
}

/** Whether two schemes store the same bytes for a page that is full of data. */
function writeAlike(a: CodeTrial, b: CodeTrial): boolean {
  const { pageSize } = a.layout;
  const page = new Uint8Array(strideOf(a.layout)).fill(ERASED);
  for (let at = 0; at < pageSize; at++) page[at] = (at * at + (at >> 8)) % 251;
  const isSameMark = markOffsets(a.layout)[0] === markOffsets(b.layout)[0];
  return isSameMark && sameBytes(rewritten(a, page), rewritten(b, page));
}

/** The first of those with the most evidence, unless a near relative accounts better for the bytes that no code covers. */
function choose(matches: Match[]): Match | undefined {
  const most = Math.max(...matches.map(({ verdicts }) => totalEvidence(verdicts)));
  const close = matches.filter(({ verdicts }) => totalEvidence(verdicts) >= CLOSE_SHARE * most);
  if (close.length <= 1) return close[0];
  const wrong = close.map(wrongBits);
  const [best, ...equals] = close.filter((_, index) => wrong[index] < Math.min(...wrong) + TELLING_BITS);
  const rivals = equals.filter(({ trial }) => !writeAlike(best.trial, trial));
  return { ...best, rivals: rivals.flatMap(({ trial }) => trial.layout.scheme ?? []) };
}

/** `schemes` come with the longest codes first. */
function bestAmong(schemes: readonly Scheme[], pages: readonly SampledPage[]): Match | undefined {
  const probes = spread(pages, PROBE_PAGES);
  const matches: Match[] = [];
  let matchedBits = 0;
  for (const scheme of schemes) {
    // A much shorter code cannot explain the pages as well.
    if (scheme.codeBits < RELATIVE_CODE_SHARE * matchedBits) break;
    if (!probes.some((page) => scheme.mayExplain(page))) continue;
    const trial = scheme.newTrial();
    const match = { trial, verdicts: trial.judgeAll(pages), rivals: [] };
    if (!isConvincing(match, pages.length)) continue;
    matches.push(match);
    matchedBits = Math.max(matchedBits, scheme.codeBits);
  }
  return choose(matches);
}

/** Whether any of these pages could hold BCH codes. */
export function mayHoldBch(pages: readonly SampledPage[], shape: PageShape): boolean {
  return pages.some(({ stored }) => {
    // Half of a code's bytes have the top bit set. Text, where the file has no pages at all, has none.
    const isCodeLike = ({ start, end }: Range): boolean =>
      stored.subarray(start, end).some((byte) => byte > 0x7f);
    const runs = stretchesIn(span(shape.pageSize, shape.oobSize), (at) => isRandom(stored[at])).filter(
      isCodeLike,
    );
    const countFrom = (length: number): number =>
      runs.filter(({ start, end }) => end - start >= length).length;
    return countFrom(RANDOM_RUN.long) > 0 || countFrom(RANDOM_RUN.short) > 1;
  });
}

/** The known schemes that have a code, for one page and spare size. */
export class KnownSchemes {
  private readonly shape: PageShape;
  private readonly hamming: Scheme[];
  /** There are hundreds, so they are listed only if Hamming does not do. */
  private others?: Scheme[];

  constructor({ pageSize, oobSize }: PageShape) {
    this.shape = { pageSize, oobSize };
    const layouts = ['hamming', 'smartmedia'].flatMap((name) => schemeIfFits(name, this.shape) ?? []);
    this.hamming = layouts.map((layout) => new Scheme(layout));
  }

  /** Linux's Hamming code, if it explains these pages. That is quick to tell, unlike the hundreds of other schemes. */
  matchHamming(pages: readonly SampledPage[]): Match | undefined {
    return bestAmong(this.hamming, pages);
  }

  /** The BCH scheme that best explains these pages, or some of them. */
  matchBch(pages: readonly SampledPage[]): Match | undefined {
    if (!mayHoldBch(pages, this.shape)) return undefined;
    this.others ??= knownSchemes(this.shape)
      .filter(({ ecc }) => ecc && ecc.engine !== 'hamming')
      .map((layout) => new Scheme(layout))
      .sort((a, b) => b.codeBits - a.codeBits);
    return bestAmong(this.others, pages);
  }
}

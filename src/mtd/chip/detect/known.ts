// Tries the known schemes on sampled pages, and chooses among those that verify.
import { ERASED, isFilled, sameBytes } from '../../../base/bytes.js';
import { bitCount, type Range, sum } from '../../../base/numbers.js';
import { describeLayout } from '../description/description.js';
import { bytesTouched, span } from '../description/ranges.js';
import { freeOffsets, markOffsets, type PageLayout, type PageShape, strideOf } from '../page-layout.js';
import { knownSchemes, schemeIfFits } from '../schemes/table.js';
import { stretchesIn } from './columns.js';
import { CONVINCING_BITS, CodeTrial, totalEvidence, type Verdict } from './evidence.js';
import { isWritten, type SampledPage } from './sample.js';

/** A scheme gets the whole sample only if it explains one of this many pages. */
const PROBE_PAGES = 4;
/** Of the bytes of a real code, at least this share are neither erased nor zero. */
const RANDOM_SHARE = 0.6;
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

const isRandom = (byte: number): boolean => byte !== ERASED && byte !== 0;

/** A known scheme, whose codec is built only once a page has something like a code in the right place. */
class Scheme {
  private readonly layout: PageLayout;
  /** Where each code, and the first piece of what it covers, lie in the stored page. */
  private readonly steps: { code: number[]; covered: Range }[];
  private built?: CodeTrial;

  constructor(layout: PageLayout) {
    const { ecc } = describeLayout(layout);
    this.layout = layout;
    const steps = typeof ecc === 'object' ? ecc.steps : [];
    this.steps = steps.map(({ code, covers }) => ({ code: bytesTouched(code), covered: covers[0] }));
  }

  get trial(): CodeTrial {
    this.built ??= new CodeTrial(this.layout);
    return this.built;
  }

  mayExplain(page: SampledPage): boolean {
    const { stored } = page;
    let lacking = 0;
    let present = 0;
    for (const { code, covered } of this.steps) {
      const bytes = stored.subarray(Math.ceil(covered.start), Math.floor(covered.end));
      if (code.filter((at) => isRandom(stored[at])).length >= RANDOM_SHARE * code.length) present++;
      else if (isWritten(bytes) && !isFilled(bytes, 0)) lacking++;
    }
    // Plain data can have a plain Hamming code, which is cheap to try.
    const mayFit = this.layout.ecc?.engine === 'hamming' || (present > 0 && lacking <= present / 4);
    return mayFit && this.trial.judge(page) !== undefined;
  }
}

function spread<T>(items: readonly T[], count: number): T[] {
  const length = Math.min(count, items.length);
  return Array.from({ length }, (_, index) => items[Math.floor((index * items.length) / length)]);
}

function isConvincing({ verdicts }: Match, pageCount: number): boolean {
  const evidence = totalEvidence(verdicts);
  const isStrong = evidence >= STRONG_PAGE_BITS * verdicts.length;
  return evidence >= CONVINCING_BITS && (isStrong || verdicts.length >= LEAST_SHARE_IF_WEAK * pageCount);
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

function bestAmong(schemes: readonly Scheme[], pages: readonly SampledPage[]): Match | undefined {
  const probes = spread(pages, PROBE_PAGES);
  const matches = schemes
    .filter((scheme) => probes.some((page) => scheme.mayExplain(page)))
    .map(({ trial }) => ({ trial, verdicts: trial.judgeAll(pages), rivals: [] }));
  return choose(matches.filter((match) => isConvincing(match, pages.length)));
}

/** Whether any of these pages could hold BCH codes. */
export function mayHoldBch(pages: readonly SampledPage[], shape: PageShape): boolean {
  return pages.some(({ stored }) => {
    const runs = stretchesIn(span(shape.pageSize, shape.oobSize), (at) => isRandom(stored[at]));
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

  /** The scheme that best explains these pages, or some of them. */
  match(pages: readonly SampledPage[]): Match | undefined {
    const hamming = bestAmong(this.hamming, pages);
    if (hamming) return hamming;
    if (!mayHoldBch(pages, this.shape)) return undefined;
    this.others ??= knownSchemes(this.shape)
      .filter(({ ecc }) => ecc && ecc.engine !== 'hamming')
      .map((layout) => new Scheme(layout));
    return bestAmong(this.others, pages);
  }
}

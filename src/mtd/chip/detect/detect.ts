// Works out the page layout of a raw NAND dump from its codes alone, whatever it holds.
//
// 1. The runs of erased bytes suggest a few page and spare sizes (shapes.ts). An image without OOB has none.
// 2. Each known scheme is tried on written pages from all over the file (known.ts), and weighed (evidence.ts).
// 3. If none verifies, a BCH code is recovered from the pages themselves (unknown-code.ts).
// 4. The pages that the result does not explain go through steps 2 and 3 again, as partitions may differ.
//
// Only a layout whose codes verify is reported. For a dump without such codes, guesses.ts offers layouts to the plugins.
import { sum } from '../../../base/numbers.js';
import type { ByteSource } from '../../store/source.js';
import { freeOffsets, type PageLayout, type PageShape, strideOf } from '../page-layout.js';
import { Columns } from './columns.js';
import { CodeTrial, totalEvidence, type Verdict } from './evidence.js';
import { isRandom, KnownSchemes, type Match, mayHoldBch } from './known.js';
import { likeliestFirst, mayBeOtherSize } from './page-size.js';
import { findFirstWritten, type PageGrid, type SampledPage, samplePages } from './sample.js';
import { guessShapes, type ShapeGuess } from './shapes.js';
import { recoverPage } from './unknown-code.js';

/** One layout that a dump's pages verify under. */
export interface DetectedLayout {
  layout: PageLayout;
  /** The file offsets of the sampled pages that it explains, in order. */
  pages: number[];
  /** Why the pages fit more than one way to write them, and which options settle it. Reading is not in doubt. */
  doubt?: string;
}

/** The layout of most of a dump's pages. */
export interface NandDetection extends DetectedLayout {
  /** The file offset of the first whole page. It is not 0 if the dump lies behind a header. */
  phase: number;
  /** The layouts of other pages, such as a boot loader's. They have the same page and spare size. */
  others: DetectedLayout[];
  /** The file offsets of the sampled pages that no layout explains: they have no code, an unknown one, or are worn out. */
  unexplained: number[];
}

const SAMPLE_PAGES = 64;
const PHASE_PROBE_PAGES = 4;
const PHASES_OF_UNLIKELY_SHAPE = 2;
const MOST_LAYOUTS = 4;
/** Recovering a code is slow where there is none, so it is tried on this many ways to cut the file, at most. */
const MOST_RECOVERIES = 3;
/** Records of one length can look like pages with hundreds of places for a code. This limits the search to a few seconds. */
const SEARCHES_PER_RECOVERY = 36;

interface Finding extends Omit<DetectedLayout, 'pages'> {
  verdicts: Verdict[];
}

function findingOf(match: Match | undefined): Finding | undefined {
  if (!match) return undefined;
  const { trial, verdicts, rivals } = match;
  const names = [trial.layout.scheme, ...rivals].join(' and ');
  const doubt =
    rivals.length > 0 ? `the pages fit the ECC schemes ${names} equally well; give --ecc` : undefined;
  return { layout: trial.layout, verdicts, doubt };
}

/** One way to cut the file into pages, and the means to try layouts on it. */
class Attempt {
  readonly grid: PageGrid;
  private readonly source: ByteSource;
  private readonly schemes: KnownSchemes;
  private readonly firstWritten: number;
  private sample?: SampledPage[];

  constructor(source: ByteSource, grid: PageGrid, schemes: KnownSchemes, firstWritten: number) {
    this.source = source;
    this.grid = grid;
    this.schemes = schemes;
    this.firstWritten = firstWritten;
  }

  get pages(): SampledPage[] {
    this.sample ??= samplePages(this.source, this.grid, this.firstWritten, SAMPLE_PAGES);
    return this.sample;
  }

  hamming(pages = this.pages): Finding | undefined {
    return findingOf(this.schemes.matchHamming(pages));
  }

  knownBch(pages = this.pages): Finding | undefined {
    return findingOf(this.schemes.matchBch(pages));
  }

  recovered(known: Partial<PageShape>, pages = this.pages): Finding | undefined {
    const found = mayHoldBch(pages, this.grid)
      ? recoverPage(this.grid, pages, new Columns(pages), { left: SEARCHES_PER_RECOVERY })
      : undefined;
    if (!found) return undefined;
    const { layout } = found.trial;
    let doubt: string | undefined;
    if (found.hasUnexplainedZeros)
      doubt = 'the controller is unknown, and writes zeros that its ECC does not explain; give --ecc';
    if (known.pageSize === undefined && mayBeOtherSize(layout, this.source.size))
      doubt =
        'the controller is unknown, and its pages may be larger than they seem; give --page-size and --oob-size';
    return { layout, verdicts: found.verdicts, doubt };
  }

  /** Explains what `first` leaves over, and puts the layout of most pages in front. */
  complete(first: Finding, known: Partial<PageShape>): NandDetection {
    const findings: Finding[] = [];
    let rest = this.pages;
    for (let finding: Finding | undefined = first; finding; ) {
      const explained = new Set(finding.verdicts.map(({ page }) => page));
      findings.push(finding);
      rest = rest.filter((page) => !explained.has(page));
      if (rest.length === 0 || findings.length === MOST_LAYOUTS) break;
      finding = this.hamming(rest) ?? this.knownBch(rest) ?? this.recovered(known, rest);
    }
    findings.sort(
      (a, b) =>
        b.verdicts.length - a.verdicts.length || totalEvidence(b.verdicts) - totalEvidence(a.verdicts),
    );
    const [main, ...others] = findings.map(({ verdicts, ...finding }) => ({
      ...finding,
      pages: verdicts.map(({ page }) => page.offset),
    }));
    return { ...main, phase: this.grid.phase, others, unexplained: rest.map(({ offset }) => offset) };
  }
}

/** Each shape at the file's first byte, and then behind a header, unless the file is whole pages. */
function attemptsFor(source: ByteSource, guesses: ShapeGuess[], firstWritten: number): Attempt[] {
  return guesses.flatMap(({ shape, phases }, rank) => {
    const schemes = new KnownSchemes(shape);
    const isWholePages = source.size % strideOf(shape) === 0;
    const tried = isWholePages ? [0] : phases.slice(0, rank === 0 ? undefined : PHASES_OF_UNLIKELY_SHAPE);
    return tried.map((phase) => new Attempt(source, { ...shape, phase }, schemes, firstWritten));
  });
}

/** For each page, on average, how many free bytes look like data. */
function busyFreeBytes({ layout, verdicts }: Finding): number {
  const free = freeOffsets(layout).map((offset) => layout.pageSize + offset);
  return (
    sum(verdicts, ({ corrected }) => free.filter((at) => isRandom(corrected[at])).length) / verdicts.length
  );
}

/** Where codewords follow each other evenly, they also verify whole codewords out of step. Data then lands in free bytes. */
function inBestPhase(
  attempts: Attempt[],
  first: Attempt,
  found: Finding,
  known: Partial<PageShape>,
): NandDetection {
  let best = { attempt: first, finding: found };
  const rivals = attempts.filter((each) => each !== first && strideOf(each.grid) === strideOf(first.grid));
  for (const attempt of found.layout.data ? rivals : []) {
    const trial = new CodeTrial(found.layout);
    if (trial.judgeAll(attempt.pages.slice(0, PHASE_PROBE_PAGES)).length === 0) continue;
    const finding = { ...found, verdicts: trial.judgeAll(attempt.pages) };
    const verifies = 2 * finding.verdicts.length > found.verdicts.length;
    if (verifies && busyFreeBytes(finding) + 1 < busyFreeBytes(best.finding)) best = { attempt, finding };
  }
  return best.attempt.complete(best.finding, known);
}

function search(
  source: ByteSource,
  known: Partial<PageShape>,
  firstWritten: number,
): NandDetection | undefined {
  const guesses = likeliestFirst(source, guessShapes(source, known, firstWritten), firstWritten);
  const attempts = attemptsFor(source, guesses, firstWritten);
  // Behind a header, the pages may start anywhere, and each place would take a recovery of its own.
  const toRecover = attempts.filter(({ grid }) => grid.phase === 0).slice(0, MOST_RECOVERIES);
  const firstAmong = (
    tried: Attempt[],
    trial: (attempt: Attempt) => Finding | undefined,
  ): NandDetection | undefined => {
    for (const attempt of tried) {
      const finding = trial(attempt);
      if (finding) return inBestPhase(attempts, attempt, finding, known);
    }
    return undefined;
  };
  return (
    firstAmong(attempts, (attempt) => attempt.hamming()) ??
    firstAmong(attempts, (attempt) => attempt.knownBch()) ??
    firstAmong(toRecover, (attempt) => attempt.recovered(known))
  );
}

/** By file, and then by the question. The survey and each plugin ask the same of one file. */
const detections = new WeakMap<ByteSource, Map<string, NandDetection | undefined>>();

/**
 * The layout of a raw NAND dump, or undefined if no code in the file verifies: it has no OOB, no ECC, one that is not
 * BCH or Linux's Hamming, or no written page. `known` holds the page and spare size, as far as the user gave them.
 * `from` is the offset of a written byte, if the pages before it are of no interest.
 *
 * This reads a bounded sample, and answers for an image without OOB within a few milliseconds. A caller that goes on
 * to read or write has to heed `others`, since each layout is right only for its own pages, and `doubt`.
 */
export function detectNand(
  source: ByteSource,
  known: Partial<PageShape> = {},
  from?: number,
): NandDetection | undefined {
  if (known.oobSize === 0) return undefined;
  const firstWritten = from ?? findFirstWritten(source);
  if (firstWritten === undefined) return undefined;
  const earlier = detections.get(source) ?? new Map<string, NandDetection | undefined>();
  detections.set(source, earlier);
  const key = `${known.pageSize}+${known.oobSize} from ${firstWritten}`;
  if (!earlier.has(key)) earlier.set(key, search(source, known, firstWritten));
  return earlier.get(key);
}

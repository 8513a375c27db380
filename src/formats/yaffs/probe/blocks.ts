// Infers how many pages make a block, from where sequence numbers change.
//
// All pages of a block carry its sequence number, so each new number starts a block. A start at an odd multiple of
// some size is a vote for that size: page 192 is the middle of any block larger than 64. A run of one number that
// crosses a multiple of the size is a vote against it. The smallest size that wins its vote is taken.
//
// A bad block has no number, so the blocks on either side of it may look like neighbours of twice the size. Its mark
// shows where it starts, and the size is halved until it agrees.
import { alignUp, gcd, isPowerOfTwo, sum } from '../../../base/numbers.js';
import { MARKED_PAGES } from '../../../mtd/chip/page-layout.js';
import { SEQUENCE, TOOL_STEP_PAGES } from '../layout.js';
import { isToolSequence } from '../structures/tags.js';
import { endOfLikePages, isOurs, PAGE, type Survey } from './survey.js';

const FEWEST_PAGES = 4;
const MOST_PAGES = 1024;
/** A damaged page may have its neighbour block's number. This many starts outweigh that. */
const VOTES_PER_CROSSING = 3;
const STARTS_FOR_ODD_SIZE = 3;
/** No NAND chip has smaller blocks, so a mark that would need them is damage. */
const FEWEST_PAGES_BY_MARK = 32;

/** Pages with one sequence number, with none of another between them. Counted from the origin. */
interface Run {
  first: number;
  last: number;
  sequence: number;
}

function runsOf(survey: Survey, origin: number): Run[] {
  const { kinds, sequences } = survey;
  const runs: Run[] = [];
  // The numbers that our own edits have stepped to show nothing of the block size, so they count as the first.
  const toolSteps = new Set<number>();
  for (let page = origin, end = 0; page < kinds.length; page = end) {
    const at = page - origin;
    end = endOfLikePages(survey, page, Math.min(kinds.length, origin + alignUp(at + 1, TOOL_STEP_PAGES)));
    if (!isOurs(kinds[page])) continue;
    const current = runs.at(-1);
    const previous = runs.at(-2);
    if (at % TOOL_STEP_PAGES === 0 && isToolSequence(sequences[page])) toolSteps.add(sequences[page]);
    const sequence = toolSteps.has(sequences[page]) ? SEQUENCE.lowest : sequences[page];
    // A lone page between two of one sequence is damaged, and no block of its own.
    const followsLonePage = current !== undefined && current.first === current.last;
    if (followsLonePage && previous?.sequence === sequence && at === previous.last + 2) runs.pop();
    const open = runs.at(-1);
    if (open?.sequence === sequence) open.last = end - 1 - origin;
    else runs.push({ first: at, last: end - 1 - origin, sequence });
  }
  return runs;
}

/** Where blocks are sure or likely to start: a new sequence, or the end of a summary. */
function startsOf(survey: Survey, origin: number, runs: Run[]): number[] {
  const { kinds } = survey;
  const starts = runs.map(({ first }) => first);
  for (const { last } of runs) if (kinds[origin + last] === PAGE.summary) starts.push(last + 1);
  return starts.filter((start) => start > 0);
}

/**
 * Whether two sequence numbers would lie in the two halves of one block of this size. A block that has lost its
 * first page has no start to show, but it still cannot share a block with the one before.
 */
function wouldShareBlock(runs: Run[], size: number): boolean {
  const longRuns = runs.filter(({ first, last }) => last > first);
  return longRuns.slice(1).some((run, index) => {
    const before = longRuns[index];
    const isSameBlock = Math.floor(run.first / size) === Math.floor(before.first / size);
    const isOtherHalf = before.last % size < size / 2 && run.first % size >= size / 2;
    return run.sequence !== before.sequence && isSameBlock && isOtherHalf;
  });
}

/**
 * Undefined if the image does not tell. Too large a figure is safe to write with and too small a one is not,
 * so a start counts only if it lies on a grid that hardly any block's pages cross.
 */
function sizeBySequences(survey: Survey, origin: number, runs: Run[]): number | undefined {
  const starts = startsOf(survey, origin, runs);
  // An image tool gives all blocks the lowest number, and all of a checkpoint has one.
  const single = runs.filter(
    ({ sequence }) => sequence !== SEQUENCE.lowest && sequence !== SEQUENCE.checkpoint,
  );
  const crossings = (size: number): number =>
    sum(single, ({ first, last }) => Number(Math.floor(first / size) !== Math.floor(last / size)));
  // Blocks that are no power of two show only as the common divisor of several starts.
  const common = starts.reduce(gcd, 0);
  const isOddSize = common >= FEWEST_PAGES && common <= MOST_PAGES && !isPowerOfTwo(common);
  if (starts.length >= STARTS_FOR_ODD_SIZE && isOddSize && crossings(common) === 0) return common;
  for (let size = FEWEST_PAGES; size <= MOST_PAGES; size *= 2) {
    const votes = sum(new Set(starts), (start) => Number(start % (2 * size) === size));
    const crossed = crossings(size);
    if (votes > VOTES_PER_CROSSING * crossed || (crossed === 0 && wouldShareBlock(runs, 2 * size)))
      return size;
  }
  return undefined;
}

/** The first page of each stretch of marked pages, counted from the origin. */
function firstMarks({ kinds, clearMarks }: Survey, origin: number): number[] {
  return [...clearMarks]
    .filter((page) => page >= origin && page < kinds.length && !clearMarks.has(page - 1))
    .map((page) => page - origin);
}

/** `size`, or the fraction of it at which the bad-block marks start blocks, if no block's pages speak against that. */
function sizeByMarks(marks: number[], runs: Run[], size: number): number {
  // A longer run is an image tool's or a checkpoint's, whose blocks share a number.
  const blocks = runs.filter(({ first, last }) => last - first < size);
  let agreed = size;
  for (let smaller = size / 2; Number.isInteger(smaller) && smaller >= FEWEST_PAGES_BY_MARK; smaller /= 2) {
    if (blocks.some(({ first, last }) => Math.floor(first / smaller) !== Math.floor(last / smaller))) break;
    if (marks.some((page) => page % smaller < MARKED_PAGES && page % agreed >= MARKED_PAGES))
      agreed = smaller;
  }
  return agreed;
}

/** Undefined if the image does not tell. */
export function inferPagesPerBlock(survey: Survey, origin: number): number | undefined {
  const runs = runsOf(survey, origin);
  const size = sizeBySequences(survey, origin, runs);
  return size === undefined ? undefined : sizeByMarks(firstMarks(survey, origin), runs, size);
}

// Finds how a file might be cut into NAND pages, with no list of spare sizes and no file system to go by.
//
// Nearly every written page has some erased bytes in its spare area: the bad-block mark, unused free bytes, padding.
// They lie at the same place in every page. So the distances between the runs of erased bytes in a stretch of the file
// are counted, and one that turns up about once for each page is the length of a stored page. A page holds a power of
// two of data, which leaves the spare size. In an image without OOB no such distance stands out, or a power of two
// does, and the search ends there.
//
// A dump of very few pages, or one whose spare bytes are all in use, shows no such runs. For those, the lengths that
// divide the file's own are tried. Either way the result is only a list of guesses, for codes or a plugin to confirm.
import { ERASED, indexOfBytes, isFilled, skipFill } from '../../../base/bytes.js';
import { KIB } from '../../../base/numbers.js';
import { type ByteSource, peekAt } from '../../store/source.js';
import { badMarkOffset, type PageShape, strideOf } from '../page-layout.js';
import { isWritten, writtenPageAt } from './sample.js';

const PAGE_SIZES = [512, 1024, 2048, 4096, 8192, 16384];
/** Data bytes for each spare byte, on the chips with the fewest and with the most spare bytes. */
const DATA_PER_SPARE_BYTE = { most: 64, least: 7 };
const LONGEST_STRIDE = 19 * KIB;
const WINDOW = 192 * KIB;
/** Besides the first written bytes, which may be a header, these fractions of the file are looked at. */
const OTHER_WINDOWS = [0.3, 0.6];
/** Bounds the work on data that is full of short erased runs. */
const MOST_RUNS = 400;
const ERASED_PAIR = Uint8Array.of(ERASED, ERASED);
/** An erased run of this length is no part of a spare area. */
const LONG_RUN = 2400;
const FEWEST_REPEATS = 3;
/**
 * A distance counts if it is this frequent, next to the number of pages and next to the most frequent one, and if this
 * share of the first `PLACE_PAGES` pages is erased in one and the same place.
 */
const LEAST_SHARE = { ofPages: 0.5, ofBest: 0.6, inPlace: 0.7 };
const PLACE_PAGES = 24;
/** Fewer pages share an erased place by chance. A dump that small is found by its length. */
const FEWEST_IN_PLACE = 6;
/** The runs within one spare area also repeat at a page's length give or take a little, but less often. */
const NEAR = 128;
const MOST_SHAPES = 6;
const MARK_PAGES = 8;
const MOST_PHASES = 20;

/** The runs of two or more erased bytes in a stretch of the file. Offsets are the file's. */
interface Runs {
  starts: number[];
  ends: number[];
  /** How many bytes of the stretch lie outside long runs. */
  writtenLength: number;
}

function runsIn(source: ByteSource, base: number): Runs {
  const window = peekAt(source, base, WINDOW);
  const runs: Runs = { starts: [], ends: [], writtenLength: window.length };
  for (let at = indexOfBytes(window, ERASED_PAIR); at >= 0; ) {
    if (runs.starts.length === MOST_RUNS) {
      runs.writtenLength -= window.length - at;
      break;
    }
    const end = skipFill(window, ERASED, at);
    runs.starts.push(base + at);
    runs.ends.push(base + end);
    if (end - at >= LONG_RUN) runs.writtenLength -= end - at;
    at = indexOfBytes(window, ERASED_PAIR, end);
  }
  return runs;
}

/** By distance, how many pairs of runs start or end that far apart. */
function countDistances({ starts, ends }: Runs): Uint16Array {
  const counts = new Uint16Array(LONGEST_STRIDE + NEAR);
  for (const edges of [starts, ends]) {
    for (let first = 0; first < edges.length; first++) {
      for (let second = first + 1; second < edges.length; second++) {
        const distance = edges[second] - edges[first];
        if (distance >= counts.length) break;
        counts[distance]++;
      }
    }
  }
  return counts;
}

/** Calls `visit` for every page and spare size that a chip could have, within what is known. */
function forEachShape(known: Partial<PageShape>, visit: (pageSize: number, oobSize: number) => void): void {
  for (const pageSize of known.pageSize ? [known.pageSize] : PAGE_SIZES) {
    const least = known.oobSize ?? Math.ceil(pageSize / DATA_PER_SPARE_BYTE.most);
    const most = known.oobSize ?? pageSize / DATA_PER_SPARE_BYTE.least;
    for (let oobSize = least; oobSize <= most; oobSize++) visit(pageSize, oobSize);
  }
}

/**
 * Whether some place is erased in most written pages of this length. Among hundreds of runs in ordinary data, a few
 * lie any given distance apart by chance, but they do not keep their place from page to page.
 */
function keepsItsPlace(source: ByteSource, runs: Runs, stride: number): boolean {
  const [first] = runs.starts;
  const pages = Array.from({ length: PLACE_PAGES }, (_, index) => first + index * stride).flatMap(
    (offset) => writtenPageAt(source, offset, stride)?.stored ?? [],
  );
  const places = new Set(runs.starts.map((start) => (start - first) % stride));
  return [...places].some((place) => {
    const erased = pages.filter((page) => page[place] === ERASED).length;
    return erased >= Math.max(FEWEST_IN_PLACE, LEAST_SHARE.inPlace * pages.length);
  });
}

/** The shapes at whose length the runs repeat, the shortest first. */
function repeatingShapes(source: ByteSource, runs: Runs, known: Partial<PageShape>): PageShape[] {
  if (runs.starts.length < FEWEST_REPEATS) return [];
  const counts = countDistances(runs);
  const withoutOob = Math.max(...PAGE_SIZES.map((size) => counts[size]));
  const shapes: PageShape[] = [];
  forEachShape(known, (pageSize, oobSize) => {
    const stride = pageSize + oobSize;
    const count = counts[stride] ?? 0;
    if (count < FEWEST_REPEATS || count <= withoutOob) return;
    if (count < (LEAST_SHARE.ofPages * runs.writtenLength) / stride) return;
    const near = counts.subarray(Math.max(0, stride - NEAR), stride + NEAR);
    if (near.every((other) => other <= count)) shapes.push({ pageSize, oobSize });
  });
  const countOf = (shape: PageShape): number => counts[strideOf(shape)];
  const most = Math.max(...shapes.map(countOf));
  const frequent = shapes.filter(
    (shape) => countOf(shape) >= LEAST_SHARE.ofBest * most && keepsItsPlace(source, runs, strideOf(shape)),
  );
  // Where pages of two kinds alternate, twice the true length is the more frequent.
  const divides = (shape: PageShape): boolean =>
    frequent.some((each) => strideOf(each) % strideOf(shape) === 0);
  return shapes.filter(divides).slice(0, MOST_SHAPES);
}

/** Whether the first written pages have an erased bad-block mark, in a spare area that is not all erased. */
function hasErasedMarks(source: ByteSource, shape: PageShape, firstWritten: number): boolean {
  const stride = strideOf(shape);
  const start = firstWritten - (firstWritten % stride);
  let pages = 0;
  for (; pages < MARK_PAGES; pages++) {
    const stored = writtenPageAt(source, start + pages * stride, stride)?.stored;
    if (!stored) break;
    // GPMI without its marker swap has the mark in the page's first byte.
    const isMarked =
      stored[shape.pageSize + badMarkOffset(shape.pageSize)] !== ERASED && stored[0] !== ERASED;
    if (isMarked || isFilled(stored, ERASED, shape.pageSize)) return false;
  }
  return pages > 0;
}

/** The shapes of which the file holds a whole number, and for which there is some further sign. */
function dividingShapes(
  source: ByteSource,
  known: Partial<PageShape>,
  firstWritten: number,
  runs: Runs,
): PageShape[] {
  const longRunStarts = runs.starts.filter((start, index) => runs.ends[index] - start >= LONG_RUN);
  const shapes: PageShape[] = [];
  forEachShape(known, (pageSize, oobSize) => {
    const stride = pageSize + oobSize;
    if (source.size % stride !== 0) return;
    const shape = { pageSize, oobSize };
    const endsWithPage = longRunStarts.some((start) => start > 0 && start % stride === 0);
    if (endsWithPage || hasErasedMarks(source, shape, firstWritten)) shapes.push(shape);
  });
  return shapes;
}

/** The places in a page at which the most of these offsets lie, the commonest first. */
function commonestPlaces(offsets: number[], stride: number): number[] {
  const counts = new Map<number, number>();
  for (const offset of offsets) counts.set(offset % stride, (counts.get(offset % stride) ?? 0) + 1);
  const most = Math.max(...counts.values());
  const common = [...counts].filter(([, count]) => 2 * count > most);
  return common.sort((a, b) => b[1] - a[1]).map(([place]) => place);
}

/** Where the first whole page may start, if the dump may lie behind a header. */
function phasesOf(source: ByteSource, shape: PageShape, firstWritten: number, runs: Runs): number[] {
  const stride = strideOf(shape);
  const mark = shape.pageSize + badMarkOffset(shape.pageSize);
  const starts = commonestPlaces(runs.starts, stride);
  const ends = commonestPlaces(runs.ends, stride);
  // A run may start with the bad-block mark, or end with the page. GPMI's pages start with one, but for a byte.
  const fromRuns = [...starts.map((start) => start - mark), ...ends, ...starts.map((start) => start - 1)];
  const inPage = (offset: number): number => (offset + stride) % stride;
  // Where codewords verify out of step too, the shortest header is the likeliest.
  const phases = [0, source.size, firstWritten]
    .map(inPage)
    .concat(fromRuns.map(inPage).sort((a, b) => a - b));
  return [...new Set(phases)].slice(0, MOST_PHASES);
}

/** A page and spare size that a file may have. */
export interface ShapeGuess {
  shape: PageShape;
  /** The file offsets at which the first whole page may start, the likeliest first. */
  phases: number[];
  /** The erased bytes repeat at this length. Otherwise it only divides the file's. */
  repeats: boolean;
}

/**
 * The ways to cut the file into pages, the shortest pages first. Multiples of the true length are among them. Nearly
 * all images without OOB have none.
 */
export function guessShapes(
  source: ByteSource,
  known: Partial<PageShape>,
  firstWritten: number,
): ShapeGuess[] {
  const { pageSize, oobSize } = known;
  if (oobSize === 0) return [];
  const withPhases = (shapes: PageShape[], runs: Runs): ShapeGuess[] =>
    shapes.map((shape) => ({ shape, phases: phasesOf(source, shape, firstWritten, runs), repeats: true }));
  const firstRuns = runsIn(source, firstWritten);
  if (pageSize && oobSize) return withPhases([{ pageSize, oobSize }], firstRuns);

  let guesses = withPhases(repeatingShapes(source, firstRuns, known), firstRuns);
  for (const fraction of OTHER_WINDOWS) {
    const base = Math.floor(source.size * fraction);
    if (guesses.length > 0 || base < firstWritten + WINDOW || !isWritten(peekAt(source, base, KIB))) continue;
    const runs = runsIn(source, base);
    guesses = withPhases(repeatingShapes(source, runs, known), runs);
  }
  if (guesses.some(({ shape }) => source.size % strideOf(shape) === 0)) return guesses;
  const dividing = dividingShapes(source, known, firstWritten, firstRuns);
  return [...guesses, ...dividing.map((shape) => ({ shape, phases: [0], repeats: false }))];
}

// Tells a page from a part of one, and from several.
//
// What repeats with every page also repeats with every second one. And where each sector is followed by its own spare
// bytes, four sectors of 512 + 16 bytes are one page of 2048 + 64 as much as they are four small pages. Only what a
// page has once, such as tags or a bad-block mark, tells them apart. Without that, the commonest chip is assumed.
import { isPowerOfTwo } from '../../../base/numbers.js';
import type { ByteSource } from '../../store/source.js';
import { span } from '../description/ranges.js';
import { type PageLayout, type PageShape, strideOf } from '../page-layout.js';
import { Columns } from './columns.js';
import { samplePages } from './sample.js';
import type { ShapeGuess } from './shapes.js';

const USUAL_PAGE = 2048;
const SAMPLE_PAGES = 16;
/** Among fewer pages, one clean marker would make its columns look written. */
const FEWEST_PAGES = 6;
/** Fewer differing columns may be chance. */
const TELLING_COLUMNS = 4;
/** No chip with pages larger than the usual has fewer of them in a block. */
const FEWEST_PAGES_IN_BLOCK = 64;

/** Whether the two halves of such a page have their erased bytes in different places, so that it is not two pages. */
function hasUnlikeHalves(source: ByteSource, { shape, phases }: ShapeGuess, firstWritten: number): boolean {
  const pages = samplePages(source, { ...shape, phase: phases[0] }, firstWritten, SAMPLE_PAGES);
  if (pages.length < FEWEST_PAGES) return false;
  const columns = new Columns(pages);
  const half = columns.length / 2;
  // More erased columns than spare bytes come of pages that are only partly filled, which shows nothing.
  if (columns.pageCount < FEWEST_PAGES || columns.countErased(span(0, columns.length)) > shape.oobSize)
    return false;
  let differing = 0;
  for (let column = 0; column < half; column++)
    if (columns.isErased(column) !== columns.isErased(half + column)) differing++;
  return differing >= TELLING_COLUMNS;
}

/** Lower for commoner chips. Pages of 2 KiB nearly always have 64 or 128 spare bytes, and larger ones any number. */
function rarity({ pageSize, oobSize }: PageShape): number {
  if (pageSize === USUAL_PAGE) return isPowerOfTwo(oobSize) ? 0 : 2;
  if (pageSize === 2 * USUAL_PAGE) return 1;
  return pageSize > USUAL_PAGE ? pageSize : pageSize + 2;
}

/** Whether a page of this shape is several of `part`. */
const isMultipleOf = (shape: PageShape, part: PageShape): boolean =>
  shape.pageSize > part.pageSize && strideOf(shape) * part.pageSize === strideOf(part) * shape.pageSize;

/**
 * Sorts guesses that come shortest first, and drops those that the pages show to be a part of a page, or that are
 * several of the likeliest. That is the shortest, unless it is as short as a sector: then it is the commonest chip.
 */
export function likeliestFirst(
  source: ByteSource,
  guesses: ShapeGuess[],
  firstWritten: number,
): ShapeGuess[] {
  const repeating = guesses.filter(({ repeats }) => repeats);
  const isTwoOfAnother = ({ shape }: ShapeGuess): boolean =>
    repeating.some((half) => isMultipleOf(shape, half.shape) && shape.pageSize === 2 * half.shape.pageSize);
  const hasSectors = repeating.some(({ shape }) => shape.pageSize < USUAL_PAGE);
  const doubles = repeating.filter(isTwoOfAnother).slice(0, hasSectors ? undefined : 1);
  const whole = doubles.filter((guess) => hasUnlikeHalves(source, guess, firstWritten));
  const possible = repeating.filter(({ shape }) => !whole.some((guess) => isMultipleOf(guess.shape, shape)));
  if (hasSectors) possible.sort((a, b) => rarity(a.shape) - rarity(b.shape));
  // A few pages may repeat by chance, so nothing is ruled out for them.
  const isRuledOut = ({ shape }: ShapeGuess): boolean =>
    strideOf(shape) > strideOf(possible[0].shape) &&
    strideOf(shape) % strideOf(repeating[0].shape) === 0 &&
    source.size >= SAMPLE_PAGES * strideOf(possible[0].shape);
  return [...possible.filter((guess) => !isRuledOut(guess)), ...guesses.filter(({ repeats }) => !repeats)];
}

/** Whether a layout is only sectors at even distances, of a chip that is less common than one with larger pages. */
export function mayBeOtherSize(layout: PageLayout, fileSize: number): boolean {
  const { data = [], pageSize, oobSize, swap } = layout;
  if (data.length < 2 || swap) return false;
  const isEven = data[0].start === 0 && data.length * data[1].start === pageSize + oobSize;
  // An odd number of whole blocks rules out larger pages. The length of a dump that is cut short shows nothing.
  const blocks = fileSize / (strideOf(layout) * FEWEST_PAGES_IN_BLOCK);
  return isEven && blocks % 2 !== 1 && rarity(layout) > 0;
}

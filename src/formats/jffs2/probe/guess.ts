// The likeliest geometry, where an image does not prove one.
import { gcd, isPowerOfTwo, KIB } from '../../../base/numbers.js';
import { LARGEST_PAGE, MIN_ERASE_SIZE, NODE_TYPE, SMALLEST_PAGE, USUAL_PAGE } from '../layout.js';
import { usualEraseSize } from '../shape.js';
import type { Span } from './survey.js';

const LARGEST_USUAL_BLOCK = 256 * KIB;

/** The likeliest erase size of an image of `size` bytes that proves only a lower bound. */
export function guessEraseSize(lowerBound: number, size: number, pageSize?: number): number {
  const usual = usualEraseSize(pageSize);
  // Padding a small image fills exactly one block.
  const isOneBlock =
    isPowerOfTwo(size) && size <= LARGEST_USUAL_BLOCK && (pageSize === undefined || size >= usual);
  return Math.max(lowerBound, isOneBlock ? size : usual);
}

const LARGEST_SMALL_PAGE_BLOCK = 32 * KIB;
/** So many flushes seldom all end on a multiple of a larger page by chance. */
const CONCLUSIVE_PADDINGS = 4;

/**
 * The page size of NAND that was dumped without its OOB, from the padding that fills its pages.
 * `blockSize` is the erase size, if that is known.
 */
export function inferPageSize(spans: Span[], origin: number, blockSize?: number): number | undefined {
  let largest = LARGEST_PAGE;
  let smallest = SMALLEST_PAGE;
  let count = 0;
  let endsLog = false;
  for (const [index, { type, start, end }] of spans.entries()) {
    if (type !== NODE_TYPE.padding) continue;
    const place = Math.abs(end - origin);
    largest = gcd(largest, place);
    // A page that is flushed holds some data, so it is longer than its padding.
    while (smallest <= end - start) smallest *= 2;
    if (blockSize !== undefined && place % blockSize === 0) continue;
    count++;
    endsLog ||= spans[index + 1]?.start !== end;
  }
  // On NOR, padding at most leads up to a node where a block might start; it never ends the log.
  if (largest < SMALLEST_PAGE || (largest >= MIN_ERASE_SIZE && !endsLog)) return undefined;
  if (count >= CONCLUSIVE_PADDINGS) return largest;
  const hasSmallBlocks = blockSize !== undefined && blockSize <= LARGEST_SMALL_PAGE_BLOCK;
  return Math.min(largest, Math.max(smallest, hasSmallBlocks ? SMALLEST_PAGE : USUAL_PAGE));
}

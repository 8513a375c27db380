// Where chip makers and drivers mark a bad block, and how a mark is told from a flipped bit.
//
// Most mark the block's first or second page, and there any value but 0xFF counts, as it does for Linux. Samsung and
// Hynix MLC, AMD/Spansion and ESMT chips use the last page. A dump does not name its maker, and the drivers of other
// chips never look there, so a bit may flip unnoticed in a sound block. On the last page only a clear mark counts.
import { ERASED } from '../../base/bytes.js';
import { bitCount } from '../../base/numbers.js';
import { MARKED_PAGES } from './page-layout.js';

/** Half of a byte's bits do not flip by chance. */
const ZEROS_OF_CLEAR_MARK = 4;

export function isClearMark(value: number): boolean {
  return bitCount(value ^ ERASED) >= ZEROS_OF_CLEAR_MARK;
}

/** The pages of a block, counted from its start, that may carry its mark. */
export function pagesWithMark(pagesPerBlock: number): number[] {
  const first = Array.from({ length: Math.min(MARKED_PAGES, pagesPerBlock) }, (_, index) => index);
  return pagesPerBlock > MARKED_PAGES ? [...first, pagesPerBlock - 1] : first;
}

/** Whether this value of the mark's byte, on one of `pagesWithMark`, says that the block is bad. */
export function marksBlockBad(value: number, pageInBlock: number): boolean {
  return pageInBlock < MARKED_PAGES ? value !== ERASED : isClearMark(value);
}

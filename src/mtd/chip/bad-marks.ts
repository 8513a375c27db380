// Where chip makers and drivers mark a bad block, and how a mark is told from a flipped bit.
//
// Most mark the block's first or second page, and there any value but 0xFF counts, as it does for Linux. Samsung and
// Hynix MLC, AMD/Spansion and ESMT chips use the last page. A dump does not name its maker, and the drivers of other
// chips never look there, so a bit may flip unnoticed in a sound block. On the last page only a clear mark counts.
import { ERASED } from '../../base/bytes.js';
import { bitCount } from '../../base/numbers.js';

/** Half of a byte's bits do not flip by chance. */
const ZEROS_OF_CLEAR_MARK = 4;

export function isClearMark(value: number): boolean {
  return bitCount(value ^ ERASED) >= ZEROS_OF_CLEAR_MARK;
}

/** `damaged`: beyond correction, or all zeros. `unverified`: written, with no code to check it by. */
export type PageContent = 'erased' | 'sound' | 'unverified' | 'damaged';

/**
 * Whether a clear mark on a block's last page makes the block bad. It does not if the block begins with data, and the
 * last page may have been overwritten whole: by the padding after an image, say, or by a failed read.
 */
export function lastPageMarksBlock(first: PageContent, last: PageContent): boolean {
  const holdsData = first === 'sound' || first === 'unverified';
  const mayBeOverwritten = last === 'damaged' || last === 'unverified';
  return !(holdsData && mayBeOverwritten);
}

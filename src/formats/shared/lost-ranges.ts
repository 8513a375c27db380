import type { ExtentMap } from '../../base/extent-map.js';
import type { Range } from '../../base/numbers.js';

/** Many damaged nodes over a file of many pieces would otherwise take quadratic time and memory. */
const PIECES_EXAMINED = 64;

/** The bytes that a damaged node should have supplied and no newer node has replaced. In doubt, a byte is lost. */
export function lostRanges<T>(file: ExtentMap<T>, span: Range, isNewer: (value: T) => boolean): Range[] {
  const lost: Range[] = [];
  let start = span.start;
  let examined = 0;
  for (const extent of file.within(span.start, span.end)) {
    if (++examined > PIECES_EXAMINED) break;
    if (!isNewer(extent.value)) continue;
    if (extent.start > start) lost.push({ start, end: extent.start });
    start = extent.end;
  }
  if (start < span.end) lost.push({ start, end: span.end });
  return lost;
}

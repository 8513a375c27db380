// Finds a neighbour whose tags lie elsewhere in the OOB. If they cover the place of our bad-block mark, all of its pages
// look marked bad, and would pass for unused blocks of ours. Places count pages.
import { sliceSource } from '../../../mtd/store/source.js';
import { FEW_BLOCKS } from '../../shared/boundary.js';
import { USUAL_PAGES_PER_BLOCK } from '../structures/geometry.js';
import { findAnchors } from './anchors.js';
import { type Cut, isFirstOfImage } from './neighbours.js';
import { chooseReading, isConvincing } from './pages.js';
import { isOurs, PAGE, survey } from './survey.js';
import type { Reading } from './trial.js';

/** A real bad block keeps what an earlier firmware wrote. Between our own pages, only more than this is a partition. */
const MOST_STALE_PAGES = FEW_BLOCKS * USUAL_PAGES_PER_BLOCK;

/** The neighbour among the pages from `from` to `to`, none of which is ours. */
function neighbourIn(own: Reading, kinds: Uint8Array, from: number, to: number): Cut | undefined {
  const { source, phase, stride } = own.pages;
  const stretch = sliceSource(source, phase + from * stride, (to - from) * stride);
  const anchors = findAnchors(stretch, stretch.size);
  const other = anchors.length > 0 ? chooseReading(stretch, anchors, {}, false) : undefined;
  if (!other || !isConvincing(other)) return undefined;
  const hasOurTags =
    other.pages.stride === stride && other.geometry.tagPositions[0] === own.geometry.tagPositions[0];
  if (hasOurTags) return undefined;

  const theirs = survey(other);
  const first = theirs.kinds.findIndex(isOurs);
  if (first < 0) return undefined;
  const end = from + Math.floor((other.pages.phase + first * other.pages.stride) / stride);
  // Other data in between ends the file system anyway.
  if (kinds.subarray(from, end).some((kind) => kind !== PAGE.blank && kind !== PAGE.markedBad))
    return undefined;
  const tags = theirs.headers.get(first);
  const beginsImage = tags !== undefined && isFirstOfImage(tags, other.geometry.version);
  return { end, ownEnd: beginsImage ? end : from };
}

/** Where the file system ends, if some of the pages that look marked bad are another's. */
export function findOtherLayout(own: Reading, kinds: Uint8Array): Cut | undefined {
  if (!kinds.includes(PAGE.markedBad)) return undefined;
  let from = kinds.findIndex(isOurs);
  let marked = 0;
  for (let page = from; page < kinds.length; page++) {
    if (kinds[page] === PAGE.markedBad) marked++;
    if (!isOurs(kinds[page])) continue;
    const cut = marked > MOST_STALE_PAGES ? neighbourIn(own, kinds, from, page) : undefined;
    if (cut) return cut;
    from = page + 1;
    marked = 0;
  }
  return marked > 0 && from > 0 ? neighbourIn(own, kinds, from, kinds.length) : undefined;
}

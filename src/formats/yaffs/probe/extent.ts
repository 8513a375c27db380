// Decides where a file system starts and ends among other data, in pages. An edit may erase all that is claimed here.
import { alignDown, type Range } from '../../../base/numbers.js';
import { MARKED_PAGES } from '../../../mtd/chip/page-layout.js';
import { SPARE } from '../layout.js';
import { type Geometry, USUAL_PAGES_PER_BLOCK } from '../structures/geometry.js';
import { inferPagesPerBlock } from './blocks.js';
import { isOurs, PAGE, type Survey } from './survey.js';

/** So many unreadable pages in a row are other data, in which tags with no ECC may turn up by chance. */
const FOREIGN_RUN = 4;

/** Whether pages with nothing of ours in them still belong to us: erased, marked bad, or with one torn page. */
function isUnused(kinds: Uint8Array): boolean {
  if (kinds[0] === PAGE.foreign) return false;
  if (kinds[0] === PAGE.markedBad || kinds[1] === PAGE.markedBad)
    return (
      kinds.subarray(MARKED_PAGES).every((kind) => kind !== PAGE.unknown) ||
      kinds.every((kind) => kind === PAGE.markedBad)
    );
  return kinds.subarray(1).every((kind) => kind === PAGE.blank);
}

/** The last page of ours, but for one that is alone in its block among other data. */
function findLastPage(kinds: Uint8Array, origin: number, pagesPerBlock: number): number {
  const isStray = (page: number): boolean => {
    const block = origin + alignDown(page - origin, pagesPerBlock);
    return (
      page - origin >= pagesPerBlock + FOREIGN_RUN &&
      kinds.subarray(page - FOREIGN_RUN, page).every((kind) => kind === PAGE.unknown) &&
      kinds.subarray(block, block + pagesPerBlock).filter(isOurs).length === 1
    );
  };
  const first = kinds.findIndex(isOurs);
  return kinds.findLastIndex((kind, page) => isOurs(kind) && (page === first || !isStray(page)));
}

/** `isDump` says that the file is whole pages from its first byte on, so that bad-block marks are real ones. */
export function findExtent(
  { kinds }: Survey,
  origin: number,
  { pagesPerBlock, tagsEcc }: Geometry,
  isDump: boolean,
): Range {
  const blockAt = (start: number): Uint8Array => kinds.subarray(start, start + pagesPerBlock);
  const isOursToo = (start: number): boolean =>
    isUnused(blockAt(start)) && (isDump || blockAt(start)[0] === PAGE.blank);
  const last = tagsEcc ? kinds.findLastIndex(isOurs) : findLastPage(kinds, origin, pagesPerBlock);
  let end = Math.min(kinds.length, origin + alignDown(last - origin, pagesPerBlock) + pagesPerBlock);
  // In the rest of the last block, a written page is a torn one or damage if this is a dump, and otherwise other data.
  const firstWritten = kinds.subarray(last + 1, end).findIndex((kind) => kind !== PAGE.blank);
  const isTorn = firstWritten === 0 && kinds.subarray(last + 2, end).every((kind) => kind === PAGE.blank);
  const ownsLastBlock = isDump && (isTorn || kinds.length % pagesPerBlock === 0);
  if (firstWritten >= 0 && !ownsLastBlock) return { start: origin, end: last + 1 + firstWritten };
  while (end < kinds.length && isOursToo(end)) end = Math.min(kinds.length, end + pagesPerBlock);
  return { start: origin, end };
}

/** Undefined if the image does not tell. `origin` is a page that starts a block. */
export function pagesPerBlockIn(found: Survey, version: number, origin: number): number | undefined {
  return version === 1 ? SPARE.pagesPerBlock : inferPagesPerBlock(found, origin);
}

/** The page that starts the file system: the file's first, unless other data lies before ours. */
export function findOrigin(found: Survey, isDump: boolean, version: number, known?: number): number {
  const first = found.kinds.findIndex(isOurs);
  if (!isDump) return first;
  const size = known ?? pagesPerBlockIn(found, version, 0) ?? USUAL_PAGES_PER_BLOCK;
  const start = alignDown(first, size);
  for (let block = 0; block < start; block += size)
    if (!isUnused(found.kinds.subarray(block, block + size))) return start;
  return 0;
}

/** Whether the pages stop making sense in the middle of a block. */
export function breaksOff({ kinds }: Survey, { start, end }: Range, { pagesPerBlock }: Geometry): boolean {
  return (end - start) % pagesPerBlock !== 0 && kinds[end] !== PAGE.blank;
}

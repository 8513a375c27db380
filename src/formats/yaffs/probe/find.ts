import { ERASED } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { alignDown, MIB, type Range } from '../../../base/numbers.js';
import { type ByteSource, skipSourceFill } from '../../../mtd/store.js';
import type { Search } from '../../../vfs/format.js';
import { SPARE } from '../layout.js';
import { type Shape, USUAL_PAGES_PER_BLOCK } from '../shape.js';
import { findAnchors } from './anchors.js';
import { inferPagesPerBlock } from './blocks.js';
import { choosePaging } from './paging.js';
import { isOurs, PAGE, type Survey, survey } from './survey.js';
import type { Paging } from './trial.js';

interface Probed {
  offset: number;
  size: number;
  shape: Shape;
  isDoubtful: boolean;
}

/** How far past the place in question a first header, or other data before our pages, may reach. */
const LEAD_IN = 4 * MIB;
const SMALLEST_PAGE = 512;
const FEWEST_PAGES = 2;
/** So many unreadable pages in a row are other data, in which tags with no ECC may turn up by chance. */
const FOREIGN_RUN = 4;

export function pagesPerBlockOf(eraseSize: number, pageSize: number): number {
  if (eraseSize % pageSize !== 0 || eraseSize < FEWEST_PAGES * pageSize) {
    throw new FlashfsError(
      'usage',
      `--erase-size is ${eraseSize}; it must be ${FEWEST_PAGES} or more pages of ${pageSize} bytes`,
    );
  }
  return eraseSize / pageSize;
}

/** Whether pages with nothing of ours in them still belong to us: erased, marked bad, or with one torn page. */
function isUnused(kinds: Uint8Array): boolean {
  if (kinds[0] === PAGE.foreign) return false;
  if (kinds[0] === PAGE.marked || kinds[1] === PAGE.marked)
    return (
      kinds.subarray(FEWEST_PAGES).every((kind) => kind !== PAGE.other) ||
      kinds.every((kind) => kind === PAGE.marked)
    );
  return kinds.subarray(1).every((kind) => kind === PAGE.blank);
}

/** The last page of ours, but for one that is alone in its block among other data. */
function findLastPage(kinds: Uint8Array, origin: number, pagesPerBlock: number): number {
  const isStray = (page: number): boolean => {
    const block = origin + alignDown(page - origin, pagesPerBlock);
    return (
      page - origin >= pagesPerBlock + FOREIGN_RUN &&
      kinds.subarray(page - FOREIGN_RUN, page).every((kind) => kind === PAGE.other) &&
      kinds.subarray(block, block + pagesPerBlock).filter(isOurs).length === 1
    );
  };
  const first = kinds.findIndex(isOurs);
  return kinds.findLastIndex((kind, page) => isOurs(kind) && (page === first || !isStray(page)));
}

/** In pages. What it claims, an edit may erase. */
function findExtent(
  { kinds }: Survey,
  origin: number,
  { pagesPerBlock, tagsEcc }: Shape,
  isDump: boolean,
): Range {
  const blockAt = (start: number): Uint8Array => kinds.subarray(start, start + pagesPerBlock);
  const isOursToo = (start: number): boolean =>
    isUnused(blockAt(start)) && (isDump || blockAt(start)[0] === PAGE.blank);
  const last = tagsEcc ? kinds.findLastIndex(isOurs) : findLastPage(kinds, origin, pagesPerBlock);
  let end = Math.min(kinds.length, origin + alignDown(last - origin, pagesPerBlock) + pagesPerBlock);
  const foreign = kinds.subarray(last + 1, end).findIndex((kind) => kind !== PAGE.blank);
  const isTorn = foreign === 0 && kinds.subarray(last + 2, end).every((kind) => kind === PAGE.blank);
  if (foreign >= 0 && !(isDump && (isTorn || kinds.length % pagesPerBlock === 0)))
    return { start: origin, end: last + 1 + foreign };
  while (end < kinds.length && isOursToo(end)) end = Math.min(kinds.length, end + pagesPerBlock);
  return { start: origin, end };
}

/** The page that starts the file system: the file's first, unless other data lies before ours. */
function findOrigin(found: Survey, isDump: boolean, version: number): number {
  const first = found.kinds.findIndex(isOurs);
  if (!isDump) return first;
  const size =
    (version === 2 && inferPagesPerBlock(found, 0)) ||
    (version === 1 ? SPARE.pagesPerBlock : USUAL_PAGES_PER_BLOCK);
  const start = alignDown(first, size);
  for (let block = 0; block < start; block += size)
    if (!isUnused(found.kinds.subarray(block, block + size))) return start;
  return 0;
}

/** The two versions are asked in turn with the same search, and one look answers both. */
const pagings = new WeakMap<Search, Paging | undefined>();

function pagingOf(source: ByteSource, search: Search): Paging | undefined {
  if (!pagings.has(search)) {
    // A used device may start with any amount of file data, and no wider search follows one at a given start.
    const limit = search.atStart ? source.size : Math.max(search.before, skipSourceFill(source, ERASED));
    const anchors = findAnchors(source, limit + LEAD_IN);
    pagings.set(
      search,
      anchors.length > 0 ? choosePaging(source, anchors, search.hints, search.atStart) : undefined,
    );
  }
  return pagings.get(search);
}

export function probe(source: ByteSource, search: Search, version: 1 | 2): Probed | undefined {
  const { hints, before, atStart } = search;
  const paging = pagingOf(source, search);
  if (paging?.shape.version !== version || paging.phase >= before) return undefined;
  const { shape, phase } = paging;
  const stride = shape.pageSize + shape.oobSize;
  const found = survey(source, paging);
  if (!found.kinds.some(isOurs)) return undefined;
  const ownOrigin = findOrigin(found, phase === 0, shape.version);
  const origin = atStart ? 0 : ownOrigin;
  if (origin < ownOrigin && ownOrigin * stride > skipSourceFill(source, ERASED) + LEAD_IN) return undefined;
  const given = hints.eraseSize === undefined ? undefined : pagesPerBlockOf(hints.eraseSize, shape.pageSize);
  const known = given ?? (shape.version === 1 ? SPARE.pagesPerBlock : inferPagesPerBlock(found, origin));
  const pagesPerBlock = known ?? USUAL_PAGES_PER_BLOCK;
  const { ecc, foreignOob, cpuEndian } = found;
  const whole = { ...shape, pagesPerBlock, knowsBlockSize: known !== undefined, ecc, foreignOob, cpuEndian };
  const { start, end } = findExtent(found, origin, whole, phase === 0 && source.size % stride === 0);
  const offset = phase + start * stride;
  if (offset >= before) return undefined;
  return {
    offset,
    size: (end - start) * stride,
    // What is not ours at the start may be damage, or else another partition.
    isDoubtful: found.kinds
      .subarray(origin, found.kinds.findIndex(isOurs))
      .some((kind) => kind === PAGE.other || kind === PAGE.foreign),
    shape: whole,
  };
}

export function explainHeaders(source: ByteSource): string | undefined {
  const anchors = findAnchors(source, skipSourceFill(source, ERASED) + LEAD_IN);
  if (anchors.length === 0) return undefined;
  if (anchors.every(({ offset }) => offset % SMALLEST_PAGE === 0)) {
    return 'it has YAFFS headers but no tags, so the dump has lost its OOB: dump again with `nanddump --oob`';
  }
  return 'it has YAFFS headers, but tags in no known layout; try --page-size, --oob-size and --tags-offset';
}

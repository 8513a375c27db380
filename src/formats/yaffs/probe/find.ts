import { ERASED } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { alignDown, MIB, type Range } from '../../../base/numbers.js';
import { offsetOfPage, pagesWithoutGaps } from '../../../mtd/chip/block-gap.js';
import { PagedImage } from '../../../mtd/chip/candidates.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../../mtd/store/source.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { Search } from '../../../vfs/contract/format.js';
import { SPARE, TAGS } from '../layout.js';
import { type Shape, USUAL_PAGES_PER_BLOCK } from '../structures/shape.js';
import { findAnchors } from './anchors.js';
import { inferPagesPerBlock } from './blocks.js';
import { chooseNorReading, type NorReading } from './nor.js';
import { chooseReading, isConvincing } from './pages.js';
import { detectPageLayout, isOurs, PAGE, type Survey, survey } from './survey.js';
import type { Reading } from './trial.js';

interface Probed {
  offset: number;
  size: number;
  shape: Shape;
  isDoubtful: boolean;
  findings?: Finding[];
}

/** How far past the place in question a first header, or other data before our pages, may reach. */
const LEAD_IN = 4 * MIB;
const SMALLEST_PAGE = 512;
const FEWEST_PAGES = 2;
/** So many unreadable pages in a row are other data, in which tags with no ECC may turn up by chance. */
const FOREIGN_RUN = 4;
/** So many pages with believable tags show that the page size and OOB size are right. */
const CONVINCING_PAGES = { withTagsEcc: 3, withoutTagsEcc: 16 };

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
  if (kinds[0] === PAGE.markedBad || kinds[1] === PAGE.markedBad)
    return (
      kinds.subarray(FEWEST_PAGES).every((kind) => kind !== PAGE.unknown) ||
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
function findOrigin(found: Survey, isDump: boolean, version: number, known?: number): number {
  const first = found.kinds.findIndex(isOurs);
  if (!isDump) return first;
  const size =
    known ||
    (version === 2 && inferPagesPerBlock(found, 0)) ||
    (version === 1 ? SPARE.pagesPerBlock : USUAL_PAGES_PER_BLOCK);
  const start = alignDown(first, size);
  for (let block = 0; block < start; block += size)
    if (!isUnused(found.kinds.subarray(block, block + size))) return start;
  return 0;
}

/** The two versions are asked in turn with the same search, and one look answers both. */
const readings = new WeakMap<Search, Reading | NorReading | undefined>();

function readingOf(source: ByteSource, search: Search): Reading | NorReading | undefined {
  if (!readings.has(search)) {
    // A used device may start with any amount of file data, and no wider search follows one at a given start.
    const limit = search.atStart ? source.size : Math.max(search.before, skipSourceFill(source, ERASED));
    const anchors = findAnchors(source, limit + LEAD_IN);
    const nand =
      anchors.length > 0 ? chooseReading(source, anchors, search.hints, search.atStart) : undefined;
    const mayBeNor = anchors.length > 0 && (!isConvincing(nand) || nand?.shape.oobSize === TAGS.size);
    const nor = mayBeNor ? chooseNorReading(source, anchors[0], search.hints) : undefined;
    readings.set(search, nor && !(search.atStart && nor.phase > 0) ? nor : nand);
  }
  return readings.get(search);
}

/** Whether the pages stop making sense in the middle of a block. */
function breaksOff({ kinds }: Survey, { start, end }: Range, { pagesPerBlock }: Shape): boolean {
  return (end - start) % pagesPerBlock !== 0 && kinds[end] !== PAGE.blank;
}

/** `reading` has no gaps between its blocks. `norPagesPerBlock` is set if gaps were taken out, which showed it. */
function probePages(reading: Reading, search: Search, norPagesPerBlock?: number): Probed | undefined {
  const { hints, before, atStart } = search;
  const { pages } = reading;
  const { source, phase, stride } = pages;
  const shape = { ...reading.shape, ...detectPageLayout(reading) };
  const found = survey({ pages, shape });
  if (!found.kinds.some(isOurs)) return undefined;
  const ownOrigin = findOrigin(found, phase === 0, shape.version, norPagesPerBlock);
  const origin = atStart ? 0 : ownOrigin;
  if (origin < ownOrigin && ownOrigin * stride > skipSourceFill(source, ERASED) + LEAD_IN) return undefined;
  const given = hints.eraseSize === undefined ? undefined : pagesPerBlockOf(hints.eraseSize, shape.pageSize);
  const known =
    norPagesPerBlock ??
    given ??
    (shape.version === 1 ? SPARE.pagesPerBlock : inferPagesPerBlock(found, origin));
  const pagesPerBlock = known ?? USUAL_PAGES_PER_BLOCK;
  const { cpuEndian } = found;
  const whole = { ...shape, pagesPerBlock, knowsBlockSize: known !== undefined, cpuEndian, hints };
  const { start, end } = findExtent(found, origin, whole, phase === 0 && source.size % stride === 0);
  const offset = phase + start * stride;
  if (offset >= before) return undefined;
  const size = (end - start) * stride;
  const findings: Finding[] = [];
  if (offset > 0 && findAnchors(sliceSource(source, 0, offset), offset, 1).length > 0) {
    const message =
      'YAFFS headers before the file system are not read; if the dump lost or gained bytes, files are missing';
    findings.push({ code: 'unread-headers', severity: 'warning', message, offset: 0 });
  }
  const rest = sliceSource(source, offset + size);
  const laterHeaders = breaksOff(found, { start, end }, whole) ? findAnchors(rest, LEAD_IN) : [];
  if (laterHeaders.length > 0) {
    const needed = shape.tagsEcc ? CONVINCING_PAGES.withTagsEcc : CONVINCING_PAGES.withoutTagsEcc;
    const isSmall = found.kinds.subarray(start, end).filter(isOurs).length < needed;
    // A small match is chance, unless the later headers are those of another file system.
    if (isSmall && !isConvincing(chooseReading(rest, laterHeaders, hints, false))) return undefined;
    const message =
      'the pages stop making sense here, but more YAFFS headers follow; if the dump lost or gained bytes, files are missing';
    findings.push({ code: 'unread-headers', severity: 'warning', message, offset: size });
  }
  return {
    findings,
    offset,
    size,
    // What is not ours at the start may be damage, or else another partition.
    isDoubtful: found.kinds
      .subarray(origin, found.kinds.findIndex(isOurs))
      .some((kind) => kind === PAGE.unknown || kind === PAGE.foreign),
    shape: whole,
  };
}

function probeNor(
  source: ByteSource,
  search: Search,
  { shape, phase, blocks }: NorReading,
): Probed | undefined {
  const layout = { pageSize: blocks.pageSize, oobSize: blocks.oobSize };
  const pages = new PagedImage(pagesWithoutGaps(sliceSource(source, phase), blocks), layout);
  const probed = probePages({ pages, shape }, search, blocks.pagesPerBlock);
  if (!probed) return undefined;
  const { stride } = pages;
  const offset = phase + offsetOfPage(blocks, probed.offset / stride);
  const size = Math.min(source.size - offset, offsetOfPage(blocks, probed.size / stride));
  if (offset >= search.before) return undefined;
  return { ...probed, offset, size, shape: { ...probed.shape, blockGap: blocks.blockGap } };
}

export function probe(source: ByteSource, search: Search, version: 1 | 2): Probed | undefined {
  const reading = readingOf(source, search);
  if (reading?.shape.version !== version) return undefined;
  if ('blocks' in reading)
    return reading.phase < search.before ? probeNor(source, search, reading) : undefined;
  return reading.pages.phase < search.before ? probePages(reading, search) : undefined;
}

export function explainHeaders(source: ByteSource): string | undefined {
  const anchors = findAnchors(source, skipSourceFill(source, ERASED) + LEAD_IN);
  if (anchors.length === 0) return undefined;
  if (anchors.every(({ offset }) => offset % SMALLEST_PAGE === 0)) {
    return 'it has YAFFS headers but no tags, so the dump has lost its OOB: dump again with `nanddump --oob`';
  }
  return 'it has YAFFS headers, but tags in no known layout; try --page-size, --oob-size and --tags-offset';
}

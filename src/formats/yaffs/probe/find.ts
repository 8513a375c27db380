// Finds a YAFFS file system in a file, and works out the flash that it was written for.
//
// YAFFS has no superblock, so everything is deduced from the pages, in this order:
//
// 1. The anchors are the first places that look like an object header (anchors.ts). They give the byte order.
// 2. The reading is the page size, OOB size and tag layout under which most pages have believable tags (pages.ts).
//    Where that leaves OOB bytes unexplained, a controller's ECC and interleaving are sought (controller.ts).
//    If no NAND layout convinces, MikroTik's for NOR flash is tried (nor.ts).
// 3. The survey has the chip layer find the ECC, and sorts every page: ours, blank, bad or another's (survey.ts).
// 4. If the pages are those of several partitions, all but the first partition's are dropped (neighbours.ts,
//    other-layout.ts).
// 5. The block size follows from where the sequence numbers change (blocks.ts). If they never do, it is assumed.
// 6. The extent is the blocks that hold our pages, and the unused ones next to them (extent.ts).
import { ERASED } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { alignUp, MIB } from '../../../base/numbers.js';
import { offsetOfPage, pagesWithoutGaps } from '../../../mtd/chip/block-gap.js';
import { PagedImage } from '../../../mtd/chip/candidates.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../../mtd/store/source.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { Search } from '../../../vfs/contract/format.js';
import { unknownBoundary } from '../../shared/neighbours.js';
import { TAGS } from '../layout.js';
import { type Geometry, USUAL_PAGES_PER_BLOCK } from '../structures/geometry.js';
import { SurveyedPages } from '../structures/surveyed.js';
import { type Anchor, findAnchors, hasTextName } from './anchors.js';
import { chooseControllerReading } from './controller.js';
import { breaksOff, findExtent, findOrigin, pagesPerBlockIn } from './extent.js';
import { findMisplacedData } from './misplaced-data.js';
import { findLimit } from './neighbours.js';
import { chooseNorReading, type NorReading } from './nor.js';
import { findOtherLayout } from './other-layout.js';
import { chooseReading, isConvincing } from './pages.js';
import { detectPageLayout, isOurs, PAGE, survey } from './survey.js';
import type { Reading } from './trial.js';

interface Probed {
  offset: number;
  size: number;
  ownSize?: number;
  geometry: Geometry;
  surveyed?: SurveyedPages;
  isDoubtful: boolean;
  findings?: Finding[];
}

/** How far past the place in question a first header, or other data before our pages, may reach. */
const LEAD_IN = 4 * MIB;
const SMALLEST_PAGE = 512;
const FEWEST_PAGES = 2;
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

/** The YAFFS1 and YAFFS2 plugins are asked in turn with the same search, and one reading answers both. */
const firstLooks = new WeakMap<Search, FirstLook>();

interface FirstLook {
  anchors: Anchor[];
  reading?: Reading | NorReading;
}

function takeFirstLook(source: ByteSource, search: Search): FirstLook {
  const { hints, before, atStart } = search;
  // A used device may start with any amount of file data, and no wider search follows one at a given start.
  const limit = atStart ? source.size : Math.max(before, skipSourceFill(source, ERASED));
  const anchors = findAnchors(source, limit + LEAD_IN);
  if (anchors.length === 0) return { anchors };
  const plain = chooseReading(source, anchors, hints, atStart);
  const found = chooseControllerReading(source, anchors, search, plain);
  const nand = atStart && found?.pages.phase ? undefined : found;
  const mayBeNor = !isConvincing(nand) || nand?.pages.layout.oobSize === TAGS.size;
  const nor = mayBeNor ? chooseNorReading(source, anchors[0], hints) : undefined;
  return { anchors, reading: nor && !(atStart && nor.phase > 0) ? nor : nand };
}

function firstLookAt(source: ByteSource, search: Search): FirstLook {
  const look = firstLooks.get(search) ?? takeFirstLook(source, search);
  firstLooks.set(search, look);
  return look;
}

/** The first headers, unless they are YAFFS1's. A reading of YAFFS2 that led to no file system was chance. */
export function firstHeaders(source: ByteSource, search: Search): Anchor[] {
  const { anchors, reading } = firstLookAt(source, search);
  return reading?.geometry.version === 1 ? [] : anchors;
}

/** `reading` has no gaps between its blocks. `norPagesPerBlock` is set if gaps were taken out, which showed it. */
function probePages(reading: Reading, search: Search, norPagesPerBlock?: number): Probed | undefined {
  const { hints, before, atStart } = search;
  const { pages } = reading;
  const { source, phase, stride } = pages;
  const geometry = { ...reading.geometry, ...detectPageLayout(reading) };
  const surveyed = SurveyedPages.for(pages, geometry);
  const all = survey({ pages, geometry }, surveyed);
  if (!all.kinds.some(isOurs)) return undefined;
  const boundary = search.bounded ? undefined : findLimit({ pages, geometry }, all, search);
  const byNumbers = boundary && 'ownEnd' in boundary ? boundary : undefined;
  const byLayout = search.bounded
    ? undefined
    : findOtherLayout({ pages, geometry }, all.kinds.subarray(0, byNumbers?.end));
  const cut = byLayout ?? byNumbers;
  const found = { ...all, kinds: all.kinds.subarray(0, cut?.end) };
  const ownOrigin = findOrigin(found, phase === 0, geometry.version, norPagesPerBlock);
  const origin = atStart ? 0 : ownOrigin;
  // A start that the user gave is believed only if our pages begin soon after it.
  if (origin < ownOrigin && ownOrigin * stride > skipSourceFill(source, ERASED) + LEAD_IN) return undefined;
  const given =
    hints.eraseSize === undefined ? undefined : pagesPerBlockOf(hints.eraseSize, geometry.pageSize);
  const known = norPagesPerBlock ?? given ?? pagesPerBlockIn(found, geometry.version, origin);
  const pagesPerBlock = known ?? USUAL_PAGES_PER_BLOCK;
  const { cpuEndian } = found;
  const whole = { ...geometry, pagesPerBlock, knowsBlockSize: known !== undefined, cpuEndian, hints };
  const fillsSource = search.bounded && origin === 0 && phase === 0;
  const { start, end } = fillsSource
    ? { start: 0, end: pages.pageCount }
    : findExtent(found, origin, whole, phase === 0 && source.size % stride === 0);
  const offset = phase + start * stride;
  if (offset >= before) return undefined;
  const size = (end - start) * stride;
  const findings: Finding[] = [];
  if (boundary && 'kind' in boundary)
    findings.push(
      unknownBoundary({ start: (boundary.start - start) * stride, end: (boundary.end - start) * stride }),
    );
  if (geometry.version === 2 && geometry.foreignOob && !geometry.ecc) {
    const misplaced = findMisplacedData({ pages, geometry }, found.kinds.subarray(0, end), start);
    if (misplaced) findings.push(misplaced);
  }
  const ownPages = cut ? alignUp(cut.ownEnd - start, pagesPerBlock) : end - start;
  if (offset > 0 && findAnchors(sliceSource(source, 0, offset), offset, 1).length > 0) {
    const message =
      'YAFFS headers before the file system are not read; if the dump lost or gained bytes, files are missing';
    findings.push({ code: 'unread-headers', severity: 'warning', message, offset: 0 });
  }
  const rest = sliceSource(source, offset + size);
  const laterHeaders =
    end !== cut?.end && breaksOff(found, { start, end }, whole) ? findAnchors(rest, LEAD_IN) : [];
  if (laterHeaders.length > 0) {
    const needed = geometry.tagsEcc ? CONVINCING_PAGES.withTagsEcc : CONVINCING_PAGES.withoutTagsEcc;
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
    ownSize: ownPages < end - start ? ownPages * stride : undefined,
    // What is not ours at the start may be damage, or else another partition.
    isDoubtful: found.kinds
      .subarray(origin, found.kinds.findIndex(isOurs))
      .some((kind) => kind === PAGE.unknown || kind === PAGE.foreign),
    geometry: whole,
    surveyed,
  };
}

function probeNor(
  source: ByteSource,
  search: Search,
  { geometry, phase, blocks }: NorReading,
): Probed | undefined {
  const layout = { pageSize: blocks.pageSize, oobSize: blocks.oobSize };
  const pages = new PagedImage(pagesWithoutGaps(sliceSource(source, phase), blocks), layout);
  const probed = probePages({ pages, geometry }, search, blocks.pagesPerBlock);
  if (!probed) return undefined;
  const { stride } = pages;
  const offset = phase + offsetOfPage(blocks, probed.offset / stride);
  const size = Math.min(source.size - offset, offsetOfPage(blocks, probed.size / stride));
  if (offset >= search.before) return undefined;
  return { ...probed, offset, size, geometry: { ...probed.geometry, blockGap: blocks.blockGap } };
}

export function probe(source: ByteSource, search: Search, version: 1 | 2): Probed | undefined {
  const { reading } = firstLookAt(source, search);
  if (reading?.geometry.version !== version) return undefined;
  if ('blocks' in reading)
    return reading.phase < search.before ? probeNor(source, search, reading) : undefined;
  return reading.pages.phase < search.before ? probePages(reading, search) : undefined;
}

export function explainHeaders(source: ByteSource): string | undefined {
  const anchors = findAnchors(source, skipSourceFill(source, ERASED) + LEAD_IN).filter((anchor) =>
    hasTextName(source, anchor),
  );
  // One match may be chance.
  if (anchors.length < 2) return undefined;
  if (anchors.every(({ offset }) => offset % SMALLEST_PAGE === 0)) {
    return 'it has YAFFS headers but no tags, so the dump has lost its OOB: dump again with `nanddump --oob`';
  }
  return 'it has YAFFS headers, but tags in no known layout; try --page-size, --oob-size and --tags-offset, or describe the pages with --ecc';
}

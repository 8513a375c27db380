// Finds the page size, OOB size and tag layout under which an image's pages make the most sense.
//
// Every object header starts a page, so the anchors rule out most of the chip layer's candidates. For each that is
// left, a `Trial` tries the places that tags may have, and counts the sampled pages whose tags Yaffs could have
// written. Tags in one piece are tried first. Split ones, of which there are thousands, follow only if those
// do badly. Last comes the doubt whether the headers belong to an image that is stored as a file in another.
import { alignDown } from '../../../base/numbers.js';
import { candidateImages, candidateLayouts, type PagedImage } from '../../../mtd/chip/candidates.js';
import { layoutsAt } from '../../../mtd/chip/detect/guesses.js';
import { freeOffsets, type PageLayout } from '../../../mtd/chip/page-layout.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import { MTD_SPARE, SPARE } from '../layout.js';
import { codecFor } from '../structures/chip.js';
import { ENDIANS } from '../structures/geometry.js';
import { type Anchor, findAnchors } from './anchors.js';
import { isPlausible } from './plausible.js';
import { contiguousLayout, layoutsInFreeBytes, splitLayouts } from './tag-layouts.js';
import { type Reading, type ScoredReading, Trial } from './trial.js';

/** A file's first headers may be those of an image stored in it. */
const PHASES_TRIED = 3;
const LEADING_HEADERS = 2 * PHASES_TRIED;
/** How many headers a stored image may have, and still not hide the one that holds it. */
const STORED_HEADERS = 4096;
/** Of the sampled pages, how many must make sense for a reading to count, and for the search to end with it. */
const LEAST_SHARE = 0.3;
const GOOD_SHARE = 0.9;
/** A reading with this score rests on dozens of pages. */
const AMPLE_SCORE = 64;
/** File data resembles a header now and then, so even the right layout may line up only this share of the anchors. */
const MOST_ANCHORS = 0.75;
/** Among so many splits, one may explain a damaged page by chance, so it has to do clearly better. */
const SPLIT_HANDICAP = 0.9;

function layoutsFor(source: ByteSource, first: Anchor, hints: GeometryHints): PageLayout[] {
  // Inband tags need no OOB.
  const withoutOob = hints.oobSize === undefined ? candidateLayouts({ ...hints, oobSize: 0 }) : [];
  return [...layoutsAt(source, first.offset, hints), ...withoutOob];
}

function trialsFor(source: ByteSource, anchors: Anchor[], hints: GeometryHints, atStart: boolean): Trial[] {
  if (anchors.length === 0) return [];
  const pageStarts = atStart ? [] : anchors.slice(0, PHASES_TRIED).map(({ offset }) => offset);
  return [...candidateImages(source, layoutsFor(source, anchors[0], hints), () => pageStarts)]
    .map((pages) => new Trial(pages, anchors, LEADING_HEADERS))
    .filter(({ headers }) => headers.length > 0);
}

/** The first of those with the highest score. */
function bestOf(readings: ScoredReading[]): ScoredReading | undefined {
  let best: ScoredReading | undefined;
  for (const reading of readings) if (!best || reading.score > best.score) best = reading;
  return best;
}

export function isConvincing(reading: ScoredReading | undefined): boolean {
  return reading !== undefined && reading.share >= GOOD_SHARE;
}

function suitsHints(tagPositions: number[], { inbandTags, tagsOffset }: GeometryHints): boolean {
  return !inbandTags && (tagsOffset === undefined || tagPositions[0] === tagsOffset);
}

function unsplitReadings(trial: Trial, hints: GeometryHints): ScoredReading[] {
  const { layout } = trial.pages;
  const readings: ScoredReading[] = [];
  if (layout.pageSize === SPARE.pageSize && layout.oobSize === SPARE.size && !hints.inbandTags)
    readings.push(...trial.yaffs1(SPARE.tags), ...trial.yaffs1(MTD_SPARE.tags));
  for (const start of trial.tagStarts()) {
    const positions = contiguousLayout(layout, start);
    if (suitsHints(positions, hints)) readings.push(...trial.yaffs2(positions));
  }
  if (!hints.tagsOffset && trial.mayBeInband()) readings.push(...trial.yaffs2([]));
  return readings;
}

function splitReadings(trial: Trial, hints: GeometryHints): ScoredReading[] {
  const readings: ScoredReading[] = [];
  for (const positions of splitLayouts(trial.pages.layout)) {
    if (suitsHints(positions, hints) && trial.mayHoldTags(positions))
      readings.push(...trial.yaffs2(positions));
  }
  return readings.map((reading) => ({ ...reading, score: reading.score * SPLIT_HANDICAP }));
}

/** The best place for the tags in pages of one layout: its free bytes if it lists them, or else anywhere. */
export function readTags(
  pages: PagedImage,
  anchors: Anchor[],
  hints: GeometryHints,
): ScoredReading | undefined {
  const trial = new Trial(pages, anchors, LEADING_HEADERS);
  if (trial.headers.length === 0) return undefined;
  const { layout } = pages;
  let best: ScoredReading | undefined;
  if (layout.free) {
    const places = layoutsInFreeBytes(freeOffsets(layout)).filter((positions) =>
      suitsHints(positions, hints),
    );
    const inband = !hints.tagsOffset && trial.mayBeInband() ? [[]] : [];
    best = bestOf([...places, ...inband].flatMap((positions) => trial.yaffs2(positions)));
  } else {
    best = bestOf(unsplitReadings(trial, hints));
    if (mayBeSplit(best)) best = bestOf([...(best ? [best] : []), ...splitReadings(trial, hints)]);
  }
  return best && best.share >= LEAST_SHARE ? best : undefined;
}

/** Tags that verify no ECC may be only the first part of a split layout. */
function mayBeSplit(best: ScoredReading | undefined): boolean {
  return !isConvincing(best) || (best?.isVerified === false && !best.geometry.inband);
}

/**
 * Trying splits is slow. They get a convincing reading's layout, and those that line up the most headers if that one
 * does not: in a small image, the one or two pages of too large a size can be convincing by chance.
 */
function trialsToSplit(all: Trial[], best: ScoredReading | undefined): Trial[] {
  const trials = all
    .filter((trial) => trial.hasWrittenOob())
    .sort((a, b) => Number(b.pages.endsWithWholePage) - Number(a.pages.endsWithWholePage));
  const mostHeaders = Math.max(...trials.map(({ headers }) => headers.length));
  const linesUpMost = ({ headers }: Trial): boolean => headers.length === mostHeaders;
  const own = isConvincing(best) ? trials.filter(({ pages }) => pages.layout === best?.pages.layout) : [];
  const others = mostHeaders > 1 && own.some(linesUpMost) ? [] : trials.filter(linesUpMost);
  return [...own.slice(0, PHASES_TRIED), ...others.slice(0, PHASES_TRIED)];
}

/** Part of a header or of a file can pass for one page's tags. That is the likelier if other pages line up more headers. */
function isChance({ pages, goodPages, isVerified }: ScoredReading, trials: Trial[]): boolean {
  if (isVerified || goodPages > 1) return false;
  const linedUp = trials.find((trial) => trial.pages === pages)?.headers.length ?? 0;
  return trials.some(({ headers }) => headers.length > linedUp);
}

/** On a used device, file data can come before any header. This is the reading under which `first` is such data. */
function enclosingReading(
  source: ByteSource,
  first: Anchor,
  hints: GeometryHints,
): ScoredReading | undefined {
  const anchors = findAnchors(source, first.offset + 1, STORED_HEADERS);
  const readings: ScoredReading[] = [];
  for (const endian of hints.endian ? [hints.endian] : ENDIANS) {
    const alike = anchors.filter((anchor) => anchor.endian === endian);
    for (const pages of candidateImages(source, layoutsFor(source, first, hints), () => []))
      readings.push(...unsplitReadings(new Trial(pages, alike, STORED_HEADERS), hints));
  }
  const encloses = ({ pages, geometry }: Reading): boolean => {
    const page = pages.pageAt(alignDown(first.offset, pages.stride));
    const tags = page && codecFor(geometry).decode(page);
    return page !== undefined && isPlausible(tags, page, geometry) && tags.index > 0;
  };
  return bestOf(readings.filter((reading) => isConvincing(reading) && encloses(reading)));
}

/** Whether `coarse` merely takes several of `fine`'s pages for one, and reads the tags of the last. */
function skipsTagsOf(coarse: Reading, fine: Reading): boolean {
  const tagsAt = ({ geometry }: Reading): number => geometry.pageSize + geometry.tagPositions[0];
  const { stride, phase } = fine.pages;
  const isMultiple = coarse.pages.stride > stride && coarse.pages.stride % stride === 0;
  return isMultiple && (tagsAt(coarse) - phase) % stride === tagsAt(fine);
}

/**
 * Once most anchors and all sampled pages fit a reading, and ECC vouches for the tags, only pages that divide its
 * own can do better. The other trials are then left out.
 */
function bestUnsplit(trials: Trial[], anchorCount: number, hints: GeometryHints): ScoredReading | undefined {
  const isFlawless = ({ share, score, geometry }: ScoredReading): boolean =>
    share === 1 && score >= AMPLE_SCORE && geometry.version === 2 && geometry.tagsEcc;
  const readings: ScoredReading[] = [];
  let flawless: ScoredReading | undefined;
  for (const trial of trials) {
    if (flawless && flawless.pages.stride % trial.pages.stride !== 0) continue;
    const found = unsplitReadings(trial, hints);
    readings.push(...found);
    if (trial.headers.length >= MOST_ANCHORS * anchorCount) flawless ??= found.find(isFlawless);
  }
  return bestOf(readings);
}

export function chooseReading(
  source: ByteSource,
  anchors: Anchor[],
  hints: GeometryHints,
  atStart: boolean,
): ScoredReading | undefined {
  const allowed = anchors.filter(({ endian }) => endian === (hints.endian ?? endian));
  const trials = trialsFor(source, allowed, hints, atStart);
  let best = bestUnsplit(trials, allowed.length, hints);

  if (mayBeSplit(best)) {
    const split = trialsToSplit(trials, best).flatMap((trial) => splitReadings(trial, hints));
    best = bestOf(best ? [best, ...split] : split);
  }
  if (best && isChance(best, trials)) best = undefined;

  // A stored image with inband tags can pass for one with an OOB, whose bytes are the outer image's.
  const mayBeStored = !isConvincing(best) || (best?.geometry.tagsEcc === false && best.geometry.oobSize > 0);
  if (mayBeStored && anchors.length >= LEADING_HEADERS) {
    const outer = enclosingReading(source, anchors[0], hints);
    if (outer && !(best && isConvincing(best) && skipsTagsOf(outer, best))) best = outer;
  }
  return best && best.share >= LEAST_SHARE ? best : undefined;
}

// Finds the page size, OOB size and tag layout under which an image's pages make the most sense.
import { alignDown } from '../../../base/numbers.js';
import { type PageShape, pageShapes } from '../../../mtd/chip/oob.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import { MTD_SPARE, SPARE } from '../layout.js';
import { codecFor } from '../structures/chip.js';
import { ENDIANS } from '../structures/shape.js';
import { type Anchor, findAnchors } from './anchors.js';
import { contiguousLayout, splitLayouts } from './layouts.js';
import { isPlausible, pageAt } from './page.js';
import { type Paging, type Scored, Trial } from './trial.js';

/** A file's first headers may be those of an image stored in it. */
const PHASES_TRIED = 3;
const LEADING_HEADERS = 2 * PHASES_TRIED;
/** How many headers a stored image may have, and still not hide the one that holds it. */
const STORED_HEADERS = 4096;
const LEAST_SHARE = 0.3;
const GOOD_SHARE = 0.9;
/** Among so many splits, one may explain a damaged page by chance, so it has to do clearly better. */
const SPLIT_HANDICAP = 0.9;

function shapesFor(hints: GeometryHints): PageShape[] {
  return [...pageShapes(hints), ...(hints.oobSize === undefined ? pageShapes({ ...hints, oobSize: 0 }) : [])];
}

function trialsFor(source: ByteSource, anchors: Anchor[], hints: GeometryHints, atStart: boolean): Trial[] {
  return shapesFor(hints).flatMap((shape) => {
    const stride = shape.pageSize + shape.oobSize;
    const phases = new Set([
      0,
      ...(atStart ? [] : anchors.slice(0, PHASES_TRIED).map(({ offset }) => offset % stride)),
    ]);
    const trials = [...phases].map((phase) => new Trial(source, shape, anchors, phase, LEADING_HEADERS));
    return trials.filter(({ headers }) => headers.length > 0);
  });
}

const bestOf = (all: Scored[]): Scored | undefined =>
  all.reduce<Scored | undefined>((best, each) => (best && best.score >= each.score ? best : each), undefined);

export const isSettled = (best: Scored | undefined): boolean =>
  best !== undefined && best.share >= GOOD_SHARE;

const isAllowed = (positions: number[], hints: GeometryHints): boolean =>
  !hints.inbandTags && positions[0] === (hints.tagsOffset ?? positions[0]);

function unsplitReadings(trial: Trial, hints: GeometryHints): Scored[] {
  const { shape } = trial;
  const isSmall = shape.pageSize === SPARE.pageSize && shape.oobSize === SPARE.size;
  return [
    ...(isSmall && !hints.inbandTags
      ? [SPARE.tags, MTD_SPARE.tags].flatMap((positions) => trial.yaffs1(positions))
      : []),
    ...trial
      .tagStarts()
      .map((start) => contiguousLayout(shape, start))
      .filter((positions) => isAllowed(positions, hints))
      .flatMap((positions) => trial.yaffs2(positions)),
    ...(hints.tagsOffset || !trial.mayBeInband() ? [] : trial.yaffs2([])),
  ];
}

/** On a used device, file data can come before any header. This is the reading under which `first` is such data. */
function enclosingReading(source: ByteSource, first: Anchor, hints: GeometryHints): Scored | undefined {
  const anchors = findAnchors(source, first.offset + 1, STORED_HEADERS);
  const readings = ENDIANS.filter((endian) => endian === (hints.endian ?? endian)).flatMap((endian) => {
    const alike = anchors.filter((anchor) => anchor.endian === endian);
    return shapesFor(hints).flatMap((shape) =>
      unsplitReadings(new Trial(source, shape, alike, 0, STORED_HEADERS), hints),
    );
  });
  const encloses = ({ shape }: Scored): boolean => {
    const page = pageAt(source, shape, alignDown(first.offset, shape.pageSize + shape.oobSize));
    const tags = page && codecFor(shape).decode(page);
    return page !== undefined && isPlausible(tags, page, shape) && tags.index > 0;
  };
  return bestOf(readings.filter((reading) => isSettled(reading) && encloses(reading)));
}

/** Whether `coarse` merely takes several of `fine`'s pages for one, and reads the tags of the last. */
function skipsTagsOf({ shape: coarse }: Paging, { shape: fine, phase }: Paging): boolean {
  const [large, small] = [coarse, fine].map(({ pageSize, oobSize }) => pageSize + oobSize);
  const [theirs, ours] = [coarse, fine].map(({ pageSize, tagPositions }) => pageSize + tagPositions[0]);
  return large > small && large % small === 0 && (theirs - phase) % small === ours;
}

export function choosePaging(
  source: ByteSource,
  anchors: Anchor[],
  hints: GeometryHints,
  atStart: boolean,
): Scored | undefined {
  const trials = trialsFor(
    source,
    anchors.filter(({ endian }) => endian === (hints.endian ?? endian)),
    hints,
    atStart,
  );
  let best = bestOf(trials.flatMap((trial) => unsplitReadings(trial, hints)));
  // Tags that verify no ECC may be only the first part of a split layout.
  const mayBeSplit = !isSettled(best) || (best?.shape.tagsEcc === false && !best.shape.inband);
  if (mayBeSplit) {
    // Trying splits is slow, so only the shapes that line up the most headers get it.
    const most = Math.max(...trials.map(({ headers }) => headers.length));
    const isCandidate = ({ shape, headers }: Trial): boolean =>
      isSettled(best)
        ? shape.pageSize === best?.shape.pageSize && shape.oobSize === best.shape.oobSize
        : headers.length === most;
    for (const trial of trials.filter(isCandidate).slice(0, PHASES_TRIED)) {
      for (const positions of splitLayouts(trial.shape)) {
        if (!isAllowed(positions, hints) || !trial.mayHoldTags(positions)) continue;
        const readings = trial
          .yaffs2(positions)
          .map((each) => ({ ...each, score: each.score * SPLIT_HANDICAP }));
        best = bestOf(best ? [best, ...readings] : readings);
      }
    }
  }
  // A stored image with inband tags can pass for one with an OOB, whose bytes are the outer image's.
  const mayBeStored = !isSettled(best) || (best?.shape.tagsEcc === false && best.shape.oobSize > 0);
  const outer =
    mayBeStored && anchors.length >= LEADING_HEADERS && enclosingReading(source, anchors[0], hints);
  if (outer && !(best && isSettled(best) && skipsTagsOf(outer, best))) best = outer;
  return best && best.share >= LEAST_SHARE ? best : undefined;
}

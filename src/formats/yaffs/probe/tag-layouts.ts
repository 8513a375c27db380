// The places where a NAND driver might put the tags.
import type { PageShape } from '../../../mtd/chip/page-layout.js';
import { TAGS, TAGS_ECC } from '../layout.js';
import { run } from '../structures/geometry.js';

/** The tags with their ECC. */
const FULL = TAGS.size + TAGS_ECC.size;
const SECTOR = 512;
/** A sector's share of the usual OOB. A driver may keep to it on a chip that has more. */
const USUAL_SHARE = 16;
/** A bad-block mark takes at most this much from the first free range. */
const MARK_SIZE = 2;
const LATEST_SPLIT_START = 16;
const WIDEST_GAP = 48;

/** The tags, and as much of their ECC as fits. */
export function contiguousLayout({ oobSize }: PageShape, start: number): number[] {
  return run(start, Math.min(FULL, oobSize - start));
}

/** The tags, and as much of their ECC as fits, from each of a layout's free bytes on. */
export function layoutsInFreeBytes(free: readonly number[]): number[][] {
  return run(0, free.length - TAGS.size + 1).map((start) => free.slice(start, start + FULL));
}

/** The same free range in each sector's share of the OOB, which is `period` bytes long. */
function* layoutsBySector({ pageSize, oobSize }: PageShape, period: number): Generator<number[]> {
  const sectors = pageSize / SECTOR;
  const fit = (positions: number[]): number[] =>
    positions.filter((position) => position < oobSize).slice(0, FULL);
  for (let start = 0; start < period && sectors > 1; start++) {
    for (let length = 2; length < Math.min(period, FULL) && start + length <= period; length++) {
      const all = run(0, Math.min(sectors, FULL)).flatMap((sector) => run(sector * period + start, length));
      for (let skip = 0; skip <= Math.max(0, MARK_SIZE - start); skip++) yield fit(all.slice(skip));
    }
  }
}

/** Two ranges, with a gap between them. */
function* layoutsWithOneGap({ oobSize }: PageShape): Generator<number[]> {
  for (let start = 0; start <= LATEST_SPLIT_START; start++) {
    for (let length = 1; length < FULL; length++) {
      for (let gap = 1; gap <= WIDEST_GAP && start + length + gap < oobSize; gap++) {
        const positions = run(start, Math.min(FULL, oobSize - start - gap));
        for (let index = length; index < positions.length; index++) positions[index] += gap;
        yield positions;
      }
    }
  }
}

/** The ways in which the tags may be split around a controller's ECC. */
export function* splitLayouts(geometry: PageShape): Generator<number[]> {
  const share = Math.floor((geometry.oobSize * SECTOR) / geometry.pageSize);
  yield* layoutsBySector(geometry, share);
  if (share > USUAL_SHARE) yield* layoutsBySector(geometry, USUAL_SHARE);
  yield* layoutsWithOneGap(geometry);
}

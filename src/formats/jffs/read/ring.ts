// Finds where the circular log starts and ends. Neither is stored: both follow from the free gap.
//
// A sound device has one run of erased space that is at least a block long. The log starts where that gap ends, and
// ends where it starts. Either the gap or the log may wrap round the device's end:
//
//     | erased | head ... tail | erased |        | ... tail | erased | head ... |
import { alignDown, type Range } from '../../../base/numbers.js';
import { endOf, type Item, isGap } from '../structures/items.js';

export interface Ring {
  /** The oldest byte, on a block boundary. */
  head: number;
  /** Of the log, which wraps round the device's end. */
  length: number;
  /** Oldest first, without the free gap. */
  items: Item[];
  /** The image stops short of the partition's end, so the free space is not in it. */
  isUnpadded: boolean;
  /** Where free space lies that is no part of the gap. */
  strayGaps: Range[];
}

/** Linux takes erased space as free only up to a block boundary, and only if a block's length is left. */
function freeRuns(items: Item[], eraseSize: number): Range[] {
  return items
    .filter(({ kind }) => kind === 'erased')
    .map((item) => ({ start: item.at, end: alignDown(endOf(item), eraseSize) }))
    .filter(({ start, end }) => end - start >= eraseSize);
}

function within(items: Item[], start: number, end: number): Item[] {
  return items
    .filter((item) => endOf(item) > start && item.at < end)
    .map((item) => (item.at < start ? { ...item, at: start, length: endOf(item) - start } : item));
}

export function findRing(items: Item[], size: number, eraseSize: number): Ring {
  const last = items.at(-1);
  const written = last?.kind === 'erased' ? last.at : size;

  const isUnpadded =
    size % eraseSize !== 0 || (!items.some(isGap) && written === size && last?.kind !== 'zeros');
  if (written === 0) return { head: 0, length: 0, items: [], isUnpadded, strayGaps: [] };

  const runs = freeRuns(items, eraseSize);
  const erasedAtStart = runs[0]?.start === 0 ? runs[0].end : 0;
  const inner = runs.filter(({ start }) => start > 0 && start < written);
  const widest = inner.reduce((a, b) => (b.end - b.start > a.end - a.start ? b : a), { start: 0, end: 0 });
  // More than one gap is damage, and then the widest is taken for the true one.
  if (widest.end - widest.start <= erasedAtStart + size - written) {
    return {
      head: erasedAtStart,
      length: written - erasedAtStart,
      items: within(items, erasedAtStart, written),
      isUnpadded,
      strayGaps: inner,
    };
  }
  return {
    head: widest.end,
    length: size - widest.end + widest.start,
    items: [...within(items, widest.end, size), ...within(items, 0, widest.start)],
    isUnpadded,
    strayGaps: runs.filter((run) => run !== widest),
  };
}

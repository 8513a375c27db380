// Lists of ranges in a page. They count bytes, and a fraction in eighths stands for bits. Such fractions are exact.
import { type Range, sum } from '../../../base/numbers.js';

export function span(start: number, length: number): Range {
  return { start, end: start + length };
}

export function totalLength(ranges: readonly Range[]): number {
  return sum(ranges, ({ start, end }) => end - start);
}

export function shifted(ranges: readonly Range[], by: number): Range[] {
  return ranges.map(({ start, end }) => ({ start: start + by, end: end + by }));
}

/** The same bits in the same order, with neighbours joined and empty ranges dropped. */
export function joined(ranges: readonly Range[]): Range[] {
  const result: Range[] = [];
  for (const { start, end } of ranges) {
    if (end <= start) continue;
    const last = result.at(-1);
    if (last?.end === start) last.end = end;
    else result.push({ start, end });
  }
  return result;
}

export function inOrder<Item extends Range>(ranges: readonly Item[]): Item[] {
  return [...ranges].sort((a, b) => a.start - b.start);
}

/** What `ranges` leave of the first `length` bytes. */
export function gapsBetween(ranges: readonly Range[], length: number): Range[] {
  const gaps: Range[] = [];
  let reached = 0;
  for (const { start, end } of inOrder(ranges)) {
    gaps.push({ start: reached, end: Math.min(start, length) });
    reached = Math.max(reached, end);
  }
  return joined([...gaps, { start: reached, end: length }]);
}

/** The parts of `ranges` that lie inside `limits`. */
export function clipped(ranges: readonly Range[], limits: Range): Range[] {
  const clip = ({ start, end }: Range): Range => ({
    start: Math.max(start, limits.start),
    end: Math.min(end, limits.end),
  });
  return joined(ranges.map(clip));
}

/** Lays `ranges` end to end, and gives the stretch `part` of the result. */
export function partOf(ranges: readonly Range[], part: Range): Range[] {
  const pieces: Range[] = [];
  let before = 0;
  for (const { start, end } of ranges) {
    const shift = start - before;
    if (before >= part.end) break;
    if (part.start + shift < end)
      pieces.push({ start: Math.max(start, part.start + shift), end: Math.min(end, part.end + shift) });
    before += end - start;
  }
  return joined(pieces);
}

/** The offset of every byte that holds a bit of `ranges`, in their order. */
export function bytesTouched(ranges: readonly Range[]): number[] {
  const offsets: number[] = [];
  for (const { start, end } of ranges)
    for (let offset = Math.floor(start); offset < end; offset++) offsets.push(offset);
  return offsets;
}

export function rangesOfBytes(offsets: readonly number[]): Range[] {
  return joined(offsets.map((offset) => span(offset, 1)));
}

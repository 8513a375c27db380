import type { Range } from './numbers.js';
import { firstWhere } from './search.js';

export interface Extent<T> extends Range {
  value: T;
}

/** Told how many bytes of a value have just been hidden. */
type OnHidden<T> = (value: T, bytes: number) => void;

/** A leaf that grows past this many extents is split in two. */
const LEAF_LIMIT = 256;

/** Where an extent is, or would be inserted. */
interface Position {
  leafIndex: number;
  index: number;
}

/**
 * Says which value supplies each byte of a file, where later writes hide earlier ones.
 *
 * The extents are always sorted and never overlap: `set` first cuts away whatever its span covers. Setting A on 0..10
 * and then B on 4..6 leaves three extents: A on 0..4, B on 4..6 and A on 6..10. They are kept in short arrays, the
 * leaves, so that an insertion stays cheap in a file of very many pieces. No leaf is empty.
 */
export class ExtentMap<T> {
  private leaves: Extent<T>[][] = [];

  /** Where the last extent ends. */
  get end(): number {
    return this.leaves.at(-1)?.at(-1)?.end ?? 0;
  }

  set(start: number, end: number, value: T, onHidden?: OnHidden<T>): void {
    if (end <= start) return;
    if (start < this.end) this.clear(start, end, onHidden);
    this.insert({ start, end, value });
  }

  clear(start: number, end: number, onHidden?: OnHidden<T>): void {
    for (;;) {
      const { leafIndex, index } = this.locate(start);
      const leaf = this.leaves[leafIndex];
      const extent = leaf?.[index];
      if (!extent || extent.start >= end) return;
      const hidden = Math.min(end, extent.end) - Math.max(start, extent.start);
      if (extent.start < start) {
        const oldEnd = extent.end;
        extent.end = start;
        if (oldEnd > end) this.insert({ start: end, end: oldEnd, value: extent.value });
      } else if (extent.end > end) {
        extent.start = end;
      } else {
        leaf.splice(index, 1);
        if (leaf.length === 0) this.leaves.splice(leafIndex, 1);
      }
      onHidden?.(extent.value, hidden);
    }
  }

  /** The extents that overlap the span, cut to it. Do not change the map while iterating. */
  *within(start = 0, end = Number.POSITIVE_INFINITY): Generator<Extent<T>> {
    let { leafIndex, index } = this.locate(start);
    for (; leafIndex < this.leaves.length; leafIndex++, index = 0) {
      for (const leaf = this.leaves[leafIndex]; index < leaf.length; index++) {
        const extent = leaf[index];
        if (extent.start >= end || start >= end) return;
        yield { start: Math.max(start, extent.start), end: Math.min(end, extent.end), value: extent.value };
      }
    }
  }

  /** The parts of the span that no extent covers. */
  *gaps(start: number, end: number): Generator<Range> {
    let at = start;
    for (const extent of this.within(start, end)) {
      if (extent.start > at) yield { start: at, end: extent.start };
      at = extent.end;
    }
    if (at < end) yield { start: at, end };
  }

  private insert(extent: Extent<T>): void {
    if (this.leaves.length === 0) {
      this.leaves = [[extent]];
      return;
    }
    const { leafIndex, index } = this.locate(extent.start);
    const leaf = this.leaves[leafIndex];
    leaf.splice(index, 0, extent);
    if (leaf.length > LEAF_LIMIT) this.leaves.splice(leafIndex + 1, 0, leaf.splice(LEAF_LIMIT / 2));
  }

  /** Finds the first extent that ends after `offset`. If there is none, the position is just past the last extent. */
  private locate(offset: number): Position {
    const { leaves } = this;
    if (leaves.length === 0) return { leafIndex: 0, index: 0 };
    const leafIndex = firstWhere(leaves.length - 1, (n) => leaves[n][leaves[n].length - 1].end > offset);
    const leaf = leaves[leafIndex];
    return { leafIndex, index: firstWhere(leaf.length, (n) => leaf[n].end > offset) };
  }
}

/** Sorts the ranges and joins those that touch. */
export function mergeRanges(ranges: Iterable<Range>): Range[] {
  const merged: Range[] = [];
  for (const { start, end } of [...ranges].sort((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (last && start <= last.end) last.end = Math.max(last.end, end);
    else merged.push({ start, end });
  }
  return merged;
}

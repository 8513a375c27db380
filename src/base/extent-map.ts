import type { Range } from './numbers.js';
import { firstWhere } from './search.js';

export interface Extent<T> extends Readonly<Range> {
  readonly value: T;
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
  /** Most files have one extent. It is kept here, and there are no leaves until a change needs them. */
  private only: Extent<T> | undefined = undefined;
  private leaves: Extent<T>[][] | undefined = undefined;

  /** Where the last extent ends. */
  get end(): number {
    return (this.only ?? this.leaves?.at(-1)?.at(-1))?.end ?? 0;
  }

  set(start: number, end: number, value: T, onHidden?: OnHidden<T>): void {
    this.add({ start, end, value }, onHidden);
  }

  /** As `set`, but keeps this very object, and never changes it. */
  add(extent: Extent<T>, onHidden?: OnHidden<T>): void {
    if (extent.end <= extent.start) return;
    // Most files are written from front to back.
    const lastLeaf = this.leaves?.at(-1);
    if (!this.only && lastLeaf && lastLeaf.length < LEAF_LIMIT && extent.start >= this.end) {
      lastLeaf.push(extent);
      return;
    }
    this.clear(extent.start, extent.end, onHidden);
    if (this.only || this.leaves?.length) insert(this.toLeaves(), extent);
    else this.only = extent;
  }

  clear(start: number, end: number, onHidden?: OnHidden<T>): void {
    while (start < this.end) {
      const leaves = this.toLeaves();
      const { leafIndex, index } = locate(leaves, start);
      const leaf = leaves[leafIndex];
      const extent = leaf[index];
      if (extent.start >= end) return;
      const { value } = extent;
      if (extent.start < start) {
        leaf[index] = { start: extent.start, end: start, value };
        if (extent.end > end) insert(leaves, { start: end, end: extent.end, value });
      } else if (extent.end > end) {
        leaf[index] = { start: end, end: extent.end, value };
      } else {
        leaf.splice(index, 1);
        if (leaf.length === 0) leaves.splice(leafIndex, 1);
      }
      onHidden?.(value, Math.min(end, extent.end) - Math.max(start, extent.start));
    }
  }

  /** The extents that overlap the span, cut to it. Do not change the map while iterating. */
  *within(start = 0, end = Number.POSITIVE_INFINITY): Generator<Extent<T>> {
    if (start >= Math.min(end, this.end)) return;
    const leaves = this.only ? [[this.only]] : (this.leaves ?? []);
    let { leafIndex, index } = locate(leaves, start);
    for (; leafIndex < leaves.length; leafIndex++, index = 0) {
      for (const leaf = leaves[leafIndex]; index < leaf.length; index++) {
        const extent = leaf[index];
        if (extent.start >= end) return;
        yield { start: Math.max(start, extent.start), end: Math.min(end, extent.end), value: extent.value };
      }
    }
  }

  /** Every extent, in order. Quicker than `within`, since it makes no object for each. */
  all(): readonly Extent<T>[] {
    if (this.only) return [this.only];
    return this.leaves?.length === 1 ? this.leaves[0] : (this.leaves?.flat() ?? []);
  }

  /** Whether the extents leave no gap from 0 up to `end`. */
  covers(end: number): boolean {
    let at = 0;
    for (const extent of this.all()) {
      if (extent.start > at) break;
      at = extent.end;
    }
    return at >= end;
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

  private toLeaves(): Extent<T>[][] {
    if (this.only) this.leaves = [[this.only]];
    this.only = undefined;
    return this.leaves ?? [];
  }
}

/** There must be a leaf, and room between the extents for the new one. */
function insert<T>(leaves: Extent<T>[][], extent: Extent<T>): void {
  const { leafIndex, index } = locate(leaves, extent.start);
  const leaf = leaves[leafIndex];
  leaf.splice(index, 0, extent);
  if (leaf.length > LEAF_LIMIT)
    leaves.splice(leafIndex, 1, leaf.slice(0, LEAF_LIMIT / 2), leaf.slice(LEAF_LIMIT / 2));
}

/** Finds the first extent that ends after `offset`. If there is none, the position is just past the last extent. */
function locate<T>(leaves: Extent<T>[][], offset: number): Position {
  if (leaves.length === 0) return { leafIndex: 0, index: 0 };
  const leafIndex = firstWhere(leaves.length - 1, (n) => leaves[n][leaves[n].length - 1].end > offset);
  const leaf = leaves[leafIndex];
  return { leafIndex, index: firstWhere(leaf.length, (n) => leaf[n].end > offset) };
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

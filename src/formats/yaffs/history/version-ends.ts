// Picks the points in a file's log that a person would call versions.
import { sameBytes } from '../../../base/bytes.js';
import type { Mounted } from '../read/mount.js';
import { type Entry, endOf, isRemoval, startOf } from './entry.js';
import { FileState } from './replay.js';

export interface Moment {
  /** How many of the file's entries had been written. */
  count: number;
  size: number;
  /** The entry at whose time the file's path is looked up. */
  when: Entry;
  /** It may lie in the middle of a write whose rest is lost. */
  isTorn: boolean;
  /** Only its name or attributes are known to differ from the moment before. */
  isRepeat: boolean;
}

type Point = Pick<Moment, 'count' | 'size'>;

/** A run of pages, by the point before its first. */
interface Write extends Point {
  /** The chunk that would continue it. */
  next: number;
  /** It may be the rest of an earlier run. */
  mayResume: boolean;
}

class MomentFinder {
  readonly moments: Moment[] = [];
  private readonly mounted: Mounted;
  private readonly entries: Entry[];
  private readonly state: FileState;
  /** The counts at the last moment, and at the last change of content. */
  private kept = 0;
  private changed = 0;
  private write?: Write;
  /** The last write that replaced a page, which garbage collection may have interrupted. */
  private overwrite?: Write;
  /** The size in a header that came before its data. */
  private announced?: number;
  private lastHeader?: Entry;
  /** Pages that replace a lost one, as those that garbage collection has copied do. */
  private readonly possibleCopies = new Set<Entry>();

  constructor(mounted: Mounted, entries: Entry[]) {
    this.mounted = mounted;
    this.entries = entries;
    this.state = new FileState(mounted);
  }

  find(): void {
    const { entries, state } = this;
    for (const [count, entry] of entries.entries()) {
      if (state.last && state.last.stretch !== entry.stretch) this.endStretch(count);
      if (entry.header) this.header(count, entry, entry.header.size);
      else this.data(count, entry);
    }
    if (state.last) this.endStretch(entries.length);
  }

  private keep({ count, size }: Point, when = this.entries[count - 1], isTorn = false): void {
    this.moments.push({ count, size, when, isTorn, isRepeat: this.changed <= this.kept });
    this.kept = count;
  }

  private endStretch(count: number): void {
    const { size, last } = this.state;
    const { chunkSize } = this.mounted.chip;
    // Only a short page at the file's end shows that a write was over.
    const isOver = !last || last.header || (endOf(last.chunk, chunkSize) === size && size % chunkSize !== 0);
    if (this.changed > this.kept) this.keep({ count, size }, last, !isOver);
    this.write = this.overwrite = this.announced = undefined;
  }

  /** The content ends with this entry. It may be known already, but under another path. */
  private keepBefore(count: number, entry: Entry): void {
    const { size, last } = this.state;
    if (last?.stretch === entry.stretch && !isRemoval(last)) this.keep({ count, size }, entry);
  }

  private header(count: number, entry: Entry, size: number): void {
    const { state } = this;
    const isFirst = !state.last;
    const wasCut = state.last && this.isBoundary(count - 1);
    if ((isRemoval(entry) || size < state.size) && !wasCut) this.keepBefore(count, entry);
    const isResized = size !== state.size;
    const interrupts = size >= state.size && this.mayInterrupt(count, entry);
    state.apply(entry);
    this.lastHeader = entry;
    if (interrupts) return;
    this.write = this.overwrite = this.announced = undefined;
    if (isRemoval(entry)) return;
    if (isResized || isFirst) this.changed = count + 1;
    if (isFirst && size > 0 && this.entries[count + 1] && !this.entries[count + 1].header)
      this.announced = size;
    else this.keep({ count: count + 1, size });
  }

  /** Garbage collection may copy a header in the middle of a write; the original is then lost. */
  private mayInterrupt(count: number, entry: Entry): boolean {
    const next = this.entries.at(count + 1);
    if (isRemoval(entry) || this.lastHeader?.stretch === entry.stretch) return false;
    if (!next || next.header || next.stretch !== entry.stretch) return false;
    return this.mayResume(next.chunk.tags.index);
  }

  /** Whether a page at this index could carry on a write that no version holds yet. */
  private mayResume(index: number): boolean {
    const before = this.state.table.get(index - 1);
    return before?.chunk.tags.bytes === this.mounted.chip.chunkSize && this.isUnkept(before);
  }

  /** A truncation rewrites the chunk that it ends in, and then the header. */
  private isBoundary(count: number): boolean {
    const { chunkSize } = this.mounted.chip;
    const [{ header, chunk, stretch }, next] = [this.entries[count], this.entries.at(count + 1)];
    if (header || next?.stretch !== stretch || chunk.tags.bytes === chunkSize) return false;
    const end = endOf(chunk, chunkSize);
    return next.header?.size === end && end < this.state.size;
  }

  private data(count: number, entry: Entry): void {
    const { state, mounted } = this;
    const { index, bytes } = entry.chunk.tags;
    state.approach(entry);
    if (this.isBoundary(count)) this.keepBefore(count, entry);
    const old = state.table.get(index);
    const effect = old ? this.effectOn(old, entry) : 'adds';
    const start = [this.overwrite, this.write].find((each) => each?.next === index) ?? {
      count,
      size: state.size,
      mayResume: this.mayResume(index),
    };
    if (old && effect === 'destroys' && this.isUnkept(old) && start.count > this.kept)
      this.keep(start, undefined, start.mayResume && this.possibleCopies.has(old));
    if (!old && startOf(entry.chunk, mounted.chip.chunkSize) < state.holesFrom)
      this.possibleCopies.add(entry);
    this.write = { ...start, next: bytes === mounted.chip.chunkSize ? index + 1 : 0 };
    if (effect === 'destroys') this.overwrite = this.write;
    if (effect !== 'copies') this.changed = count + 1;
    state.apply(entry);
    if (endOf(entry.chunk, mounted.chip.chunkSize) !== this.announced) return;
    this.keep({ count: count + 1, size: state.size });
    this.write = this.overwrite = this.announced = undefined;
  }

  private isUnkept({ at }: Entry): boolean {
    const first = this.entries[this.kept];
    return first !== undefined && at >= first.at;
  }

  private effectOn(old: Entry, entry: Entry): 'copies' | 'adds' | 'destroys' {
    const [before, after] = [old, entry].map(({ chunk }) =>
      this.mounted.chip.read(chunk.page).data.subarray(0, chunk.tags.bytes),
    );
    if (!sameBytes(before, after.subarray(0, before.length))) return 'destroys';
    return after.length > before.length ? 'adds' : 'copies';
  }
}

/** Oldest first. `entries` are those of one file, from its creation to its deletion at most. */
export function momentsOf(mounted: Mounted, entries: Entry[]): Moment[] {
  const finder = new MomentFinder(mounted, entries);
  finder.find();
  return finder.moments;
}

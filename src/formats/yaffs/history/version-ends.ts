// Picks the points in a file's log where a version ends.
//
// Yaffs writes a header when a file is closed, truncated, renamed or deleted, so each header ends a version, and a
// truncation or deletion also ends the one before it. Data pages carry no time. While they only add bytes, or repeat
// them as garbage collection's copies do, they belong to one version. Once a write replaces bytes that no version
// holds yet, a version ends where that write began. A gap in the log ends a version too.
//
// For example, "pages 1 2 3, new pages 2 3, header" has a version before the second page 2, and one at the header.

import { sameBytes } from '../../../base/bytes.js';
import type { Mounted } from '../read/mounted.js';
import { type Entry, endOf, isRemoval, startOf } from './entry.js';
import { YaffsReplay } from './replay.js';

export interface VersionEnd {
  /** How many of the file's entries had been written. */
  count: number;
  size: number;
  /** The entry at whose time the file's path is looked up. */
  when: Entry;
  /** It may lie in the middle of a write whose rest is lost. */
  isTorn: boolean;
  /** Only its name or attributes are known to differ from the version before. */
  isRepeat: boolean;
}

type Point = Pick<VersionEnd, 'count' | 'size'>;

/** Consecutive chunks written in one go. The point is the one before the first. */
interface Write extends Point {
  /** The chunk that would continue it. */
  next: number;
  /** It may be the rest of an earlier write. */
  mayResume: boolean;
}

class EndFinder {
  readonly ends: VersionEnd[] = [];
  private readonly mounted: Mounted;
  private readonly entries: Entry[];
  private readonly state: YaffsReplay;
  /** How many entries the last version includes. */
  private kept = 0;
  /** How many entries had been written at the last change of content. */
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
    this.state = new YaffsReplay(mounted);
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
    this.ends.push({ count, size, when, isTorn, isRepeat: this.changed <= this.kept });
    this.kept = count;
  }

  private endWrite(): void {
    this.write = undefined;
    this.overwrite = undefined;
    this.announced = undefined;
  }

  private endStretch(count: number): void {
    const { size, last } = this.state;
    const { chunkSize } = this.mounted.chip;
    // Only a short page at the file's end shows that a write was over.
    const isOver = !last || last.header || (endOf(last.chunk, chunkSize) === size && size % chunkSize !== 0);
    if (this.changed > this.kept) this.keep({ count, size }, last, !isOver);
    this.endWrite();
  }

  /** Keeps the content that this entry destroys. It may be kept already, but under another path. */
  private keepBefore(count: number, entry: Entry): void {
    const { size, last } = this.state;
    if (last?.stretch === entry.stretch && !isRemoval(last)) this.keep({ count, size }, entry);
  }

  private header(count: number, entry: Entry, size: number): void {
    const { state } = this;
    const isFirst = !state.last;
    const isAlreadyKept = state.last && this.startsTruncation(count - 1);
    if ((isRemoval(entry) || size < state.size) && !isAlreadyKept) this.keepBefore(count, entry);
    const isResized = size !== state.size;
    const interrupts = size >= state.size && this.mayInterrupt(count, entry);
    state.apply(entry);
    this.lastHeader = entry;
    if (interrupts) return;
    this.endWrite();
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
  private startsTruncation(count: number): boolean {
    const { chunkSize } = this.mounted.chip;
    const { header, chunk, stretch } = this.entries[count];
    const next = this.entries.at(count + 1);
    if (header || next?.stretch !== stretch || chunk.tags.bytes === chunkSize) return false;
    const end = endOf(chunk, chunkSize);
    return next.header?.size === end && end < this.state.size;
  }

  private data(count: number, entry: Entry): void {
    const { state, mounted } = this;
    const { index, bytes } = entry.chunk.tags;
    state.approach(entry);
    if (this.startsTruncation(count)) this.keepBefore(count, entry);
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
    this.endWrite();
  }

  /** Whether the entry was written after the last version ended. */
  private isUnkept({ at }: Entry): boolean {
    const first = this.entries[this.kept];
    return first !== undefined && at >= first.at;
  }

  private dataOf({ chunk }: Entry): Uint8Array {
    return this.mounted.chip.read(chunk.page).data.subarray(0, chunk.tags.bytes);
  }

  private effectOn(old: Entry, entry: Entry): 'copies' | 'adds' | 'destroys' {
    const before = this.dataOf(old);
    const after = this.dataOf(entry);
    if (!sameBytes(before, after.subarray(0, before.length))) return 'destroys';
    return after.length > before.length ? 'adds' : 'copies';
  }
}

/** Oldest first. `entries` are those of one file, from its creation to its deletion at most. */
export function findVersionEnds(mounted: Mounted, entries: Entry[]): VersionEnd[] {
  const finder = new EndFinder(mounted, entries);
  finder.find();
  return finder.ends;
}

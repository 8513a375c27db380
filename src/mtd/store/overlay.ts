import { NO_BYTES } from '../../base/bytes.js';
import { KIB, MIB, type Range } from '../../base/numbers.js';
import { type ByteSource, knownFillEnd, memorySource, type Origin, peekAt } from './source.js';
import type { Scratch, Store } from './store.js';

const PAGE = 16 * KIB;
/** With a scratch store to spill to, no more changed pages than this stay in memory. */
const RESIDENT_PAGES = (16 * MIB) / PAGE;

/**
 * A store that leaves its source untouched and holds only the pages that were changed.
 * Given a way to make a scratch store, it moves the pages that were loaded longest ago there.
 */
export class Overlay implements Store {
  size: number;
  private readonly source: ByteSource;
  /** Less than the source's size once the store has been cut. */
  private sourceEnd: number;
  /** Every changed page. A number stands for a page filled with that byte, so erasing costs no memory. */
  private pages = new Map<number, Uint8Array | number | 'spilled'>();
  /** The pages that have a buffer, oldest first. */
  private resident = new Set<number>();
  private readonly makeScratch?: Scratch;
  private scratch?: Store;
  /** Where each page that was ever spilled has its place in the scratch store. */
  private scratchOffsets = new Map<number, number>();
  private peeked: Uint8Array = NO_BYTES;

  constructor(source: ByteSource = memorySource(NO_BYTES), scratch?: Scratch) {
    this.source = source;
    this.size = source.size;
    this.sourceEnd = source.size;
    this.makeScratch = scratch;
  }

  get changed(): boolean {
    return this.pages.size > 0 || this.size !== this.source.size || this.sourceEnd !== this.size;
  }

  read(offset: number, length: number): Uint8Array {
    const end = Math.min(offset + length, this.size);
    if (end <= offset) return NO_BYTES;
    if (this.isUntouched(offset, end)) return this.source.read(offset, end - offset);
    return this.readInto(offset, new Uint8Array(end - offset));
  }

  peek(offset: number, length: number): Uint8Array {
    const end = Math.min(offset + length, this.size);
    if (end <= offset) return NO_BYTES;
    if (this.isUntouched(offset, end)) return peekAt(this.source, offset, end - offset);
    if (this.peeked.length < end - offset) this.peeked = new Uint8Array(end - offset);
    return this.readInto(offset, this.peeked.subarray(0, end - offset));
  }

  originOf(offset: number, length: number): Origin | undefined {
    return this.isUntouched(offset, offset + length) ? this.source.originOf?.(offset, length) : undefined;
  }

  knownFillEnd(value: number, from: number, limit: number): number {
    const first = Math.floor(from / PAGE);
    if (this.pages.has(first)) return from;
    let end = knownFillEnd(this.source, value, from, Math.min(limit, this.sourceEnd));
    if (value === 0 && end >= this.sourceEnd) end = limit;
    for (let index = first + 1; index * PAGE < end; index++) if (this.pages.has(index)) return index * PAGE;
    return end;
  }

  /** Empties this store, and returns one with what it held. No byte is copied. */
  takeContents(): Overlay {
    const taken = Object.assign(new Overlay(), this);
    this.size = 0;
    this.sourceEnd = 0;
    this.pages = new Map();
    this.resident = new Set();
    this.scratch = undefined;
    this.scratchOffsets = new Map();
    this.peeked = NO_BYTES;
    return taken;
  }

  write(offset: number, bytes: Uint8Array): void {
    forEachPage(offset, offset + bytes.length, (index, from, to) => {
      const at = index * PAGE + from - offset;
      this.ownPage(index).set(bytes.subarray(at, at + to - from), from);
    });
    this.size = Math.max(this.size, offset + bytes.length);
  }

  fill(offset: number, length: number, value: number): void {
    forEachPage(offset, offset + length, (index, from, to) => {
      if (to - from < PAGE) {
        this.ownPage(index).fill(value, from, to);
        return;
      }
      this.pages.set(index, value);
      this.resident.delete(index);
    });
    this.size = Math.max(this.size, offset + length);
  }

  resize(size: number): void {
    if (size < this.size) {
      const last = Math.floor(size / PAGE);
      for (const index of this.pages.keys()) {
        if (index <= last) continue;
        this.pages.delete(index);
        this.resident.delete(index);
      }
      if (this.pages.has(last)) this.ownPage(last).fill(0, size % PAGE);
      this.sourceEnd = Math.min(this.sourceEnd, size);
    }
    this.size = size;
  }

  /** The spans that may differ from the source, in order. */
  changes(): Range[] {
    const spans = [...this.pages.keys()].map((index) => ({ start: index * PAGE, end: (index + 1) * PAGE }));
    spans.push({ start: this.sourceEnd, end: this.size });
    const merged: Range[] = [];
    for (const span of spans.sort((a, b) => a.start - b.start)) {
      const end = Math.min(span.end, this.size);
      const previous = merged.at(-1);
      if (previous && span.start <= previous.end) previous.end = Math.max(previous.end, end);
      else if (end > span.start) merged.push({ start: span.start, end });
    }
    return merged;
  }

  private isUntouched(start: number, end: number): boolean {
    if (end > this.sourceEnd) return false;
    if (this.pages.size === 0) return true;
    for (let index = Math.floor(start / PAGE); index * PAGE < end; index++) {
      if (this.pages.has(index)) return false;
    }
    return true;
  }

  private readInto(offset: number, into: Uint8Array): Uint8Array {
    forEachPage(offset, offset + into.length, (index, from, to) => {
      const at = index * PAGE + from - offset;
      this.readPage(index, from, into.subarray(at, at + to - from));
    });
    return into;
  }

  /** Fills `into` from byte `from` of a page on, wherever the page is kept. */
  private readPage(index: number, from: number, into: Uint8Array): void {
    const page = this.pages.get(index);
    if (page === undefined) {
      const offset = index * PAGE + from;
      const available = Math.max(0, Math.min(into.length, this.sourceEnd - offset));
      if (available > 0) into.set(this.source.read(offset, available));
      into.fill(0, available);
    } else if (page === 'spilled') {
      into.set(peekAt(this.scratch as Store, (this.scratchOffsets.get(index) as number) + from, into.length));
    } else if (typeof page === 'number') {
      into.fill(page);
    } else {
      into.set(page.subarray(from, from + into.length));
    }
  }

  private ownPage(index: number): Uint8Array {
    const page = this.pages.get(index);
    if (typeof page === 'object') return page;
    const own = this.spillOldest() ?? new Uint8Array(PAGE);
    this.readPage(index, 0, own);
    this.pages.set(index, own);
    this.resident.add(index);
    return own;
  }

  /** If memory is full, moves a page to the scratch store and returns its buffer for reuse. */
  private spillOldest(): Uint8Array | undefined {
    if (!this.makeScratch || this.resident.size < RESIDENT_PAGES) return undefined;
    this.scratch ??= this.makeScratch();
    const index = this.resident.values().next().value as number;
    const buffer = this.pages.get(index) as Uint8Array;
    const offset = this.scratchOffsets.get(index) ?? this.scratch.size;
    this.scratch.write(offset, buffer);
    this.scratchOffsets.set(index, offset);
    this.pages.set(index, 'spilled');
    this.resident.delete(index);
    return buffer;
  }
}

function forEachPage(
  start: number,
  end: number,
  visit: (index: number, from: number, to: number) => void,
): void {
  if (end <= start) return;
  for (let index = Math.floor(start / PAGE); index * PAGE < end; index++) {
    visit(index, Math.max(0, start - index * PAGE), Math.min(PAGE, end - index * PAGE));
  }
}

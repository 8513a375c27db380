import { filled, NO_BYTES } from '../base/bytes.js';
import { KIB, type Range } from '../base/numbers.js';
import { type ByteSource, memorySource, peekAt, type Store } from './store.js';

const PAGE = 16 * KIB;

/** A store that leaves its source untouched and holds only the pages that were changed. */
export class Overlay implements Store {
  size: number;
  private readonly source: ByteSource;
  /** Less than the source's size once the store has been cut. */
  private sourceEnd: number;
  /** A number stands for a page filled with that byte, so erasing costs no memory. */
  private readonly pages = new Map<number, Uint8Array | number>();

  constructor(source: ByteSource = memorySource(NO_BYTES)) {
    this.source = source;
    this.size = source.size;
    this.sourceEnd = source.size;
  }

  get changed(): boolean {
    return this.pages.size > 0 || this.size !== this.source.size || this.sourceEnd !== this.size;
  }

  read(offset: number, length: number): Uint8Array {
    const end = Math.min(offset + length, this.size);
    if (end <= offset) return NO_BYTES;
    if (end <= this.sourceEnd && !this.touches(offset, end)) return this.source.read(offset, end - offset);
    const result = Buffer.allocUnsafe(end - offset);
    forEachPage(offset, end, (index, from, to) => {
      const page = this.pages.get(index);
      const at = index * PAGE + from - offset;
      if (page === undefined) this.readSource(index * PAGE + from, result.subarray(at, at + to - from));
      else if (typeof page === 'number') result.fill(page, at, at + to - from);
      else result.set(page.subarray(from, to), at);
    });
    return result;
  }

  peek(offset: number, length: number): Uint8Array {
    const isUntouched = offset + length <= this.sourceEnd && !this.touches(offset, offset + length);
    return isUntouched ? peekAt(this.source, offset, length) : this.read(offset, length);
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
      if (to - from < PAGE) this.ownPage(index).fill(value, from, to);
      else this.pages.set(index, value);
    });
    this.size = Math.max(this.size, offset + length);
  }

  resize(size: number): void {
    if (size < this.size) {
      const last = Math.floor(size / PAGE);
      for (const index of this.pages.keys()) if (index > last) this.pages.delete(index);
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

  private touches(start: number, end: number): boolean {
    if (this.pages.size === 0) return false;
    for (let index = Math.floor(start / PAGE); index * PAGE < end; index++) {
      if (this.pages.has(index)) return true;
    }
    return false;
  }

  private readSource(offset: number, into: Uint8Array): void {
    const available = Math.max(0, Math.min(into.length, this.sourceEnd - offset));
    if (available > 0) into.set(this.source.read(offset, available));
    into.fill(0, available);
  }

  private ownPage(index: number): Uint8Array {
    const page = this.pages.get(index);
    if (typeof page === 'object') return page;
    const own = filled(PAGE, page ?? 0);
    if (page === undefined) this.readSource(index * PAGE, own);
    this.pages.set(index, own);
    return own;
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

// Remembers which pages of a file had no flipped bit, so that their codes are computed once. The Hamming kernel
// is quick enough to do without.
//
// A command passes over a dump several times, each through a view of its own: to find the geometry, to scan the blocks
// and to read the files. So the record belongs to the file, and takes one bit for each page. It never has to be
// cleared: a program, an erase or an injected flip goes to an overlay, whose changed bytes have no origin in the file
// and are checked at every read. So is a page with flips, because it must be corrected each time.
import type { ByteSource } from '../store/source.js';
import type { PageCodec } from './page-codec.js';

/** A set of page numbers, which grows as they are added. */
class PageSet {
  private bits = new Uint8Array(0);

  has(page: number): boolean {
    const at = Math.floor(page / 8);
    return at < this.bits.length && (this.bits[at] & (1 << (page % 8))) !== 0;
  }

  add(page: number): void {
    const at = Math.floor(page / 8);
    if (at >= this.bits.length) {
      const larger = new Uint8Array(2 * (at + 1));
      larger.set(this.bits);
      this.bits = larger;
    }
    this.bits[at] |= 1 << (page % 8);
  }
}

/** By file; then by codec; then by phase, which is the file offset of the first whole page. */
const records = new WeakMap<object, Map<string, Map<number, PageSet>>>();

/** The record of some consecutive pages, which are counted from the first of them. */
export interface CleanRun {
  has(index: number): boolean;
  add(index: number): void;
}

export class CleanPages {
  private readonly source: ByteSource;
  private readonly codec: PageCodec;
  private key?: string;

  constructor(source: ByteSource, codec: PageCodec) {
    this.source = source;
    this.codec = codec;
  }

  /** Undefined if there is no code to spare, or if any of the pages may differ from the file. */
  run(first: number, count: number): CleanRun | undefined {
    const { stride, layout } = this.codec;
    const origin = layout.ecc && this.source.originOf?.(first * stride, count * stride);
    if (!origin) return undefined;
    const pages = this.recordOf(origin.file, origin.offset % stride);
    const firstInFile = Math.floor(origin.offset / stride);
    return {
      has: (index) => pages.has(firstInFile + index),
      add: (index) => pages.add(firstInFile + index),
    };
  }

  private recordOf(file: object, phase: number): PageSet {
    this.key ??= this.codec.verdictKey();
    const byCodec = entryOf(records, file, () => new Map<string, Map<number, PageSet>>());
    const byPhase = entryOf(byCodec, this.key, () => new Map<number, PageSet>());
    return entryOf(byPhase, phase, () => new PageSet());
  }
}

function entryOf<K, V>(
  map: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  create: () => V,
): V {
  let value = map.get(key);
  if (value === undefined) {
    value = create();
    map.set(key, value);
  }
  return value;
}

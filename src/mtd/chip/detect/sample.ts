// Picks the written pages on which a guess about a dump is tried.
import { copyOf, ERASED, isFilled, skipFill } from '../../../base/bytes.js';
import { alignUp, bitCount, KIB } from '../../../base/numbers.js';
import { type ByteSource, peekAt } from '../../store/source.js';
import { type PageShape, strideOf } from '../page-layout.js';

/** A file, cut into pages. */
export interface PageGrid extends PageShape {
  /** The file offset of the first whole page. */
  phase: number;
}

export interface SampledPage {
  /** Where it starts in the file. */
  offset: number;
  stored: Uint8Array;
}

/** A byte of erased flash may have lost a bit or two. One that has lost more was written. */
const WRITTEN_BYTE_BITS = 3;
/** More than a clean marker and a code for it, and fewer than the smallest node or header. */
const WRITTEN_PAGE_BYTES = 20;
const SEARCH_WINDOW = 64 * KIB;
/** Written bytes are counted together if they lie this close. */
const CLUSTER = 256;
/** The sample draws on this many equal parts of the file, so that every sizeable partition has a say. */
const SEGMENTS = 32;
/** Blocks are written from their first page on, and none is shorter than this. */
const PROBE_PAGES = 32;

/** Whether these bytes hold more than erased flash with flipped bits, or a clean marker. */
export function isWritten(bytes: Uint8Array): boolean {
  let written = 0;
  for (let at = skipFill(bytes, ERASED); at < bytes.length; at++) {
    if (bytes[at] === ERASED) at = skipFill(bytes, ERASED, at) - 1;
    else if (bitCount(bytes[at] ^ ERASED) >= WRITTEN_BYTE_BITS && ++written >= WRITTEN_PAGE_BYTES)
      return true;
  }
  return false;
}

/** Where the first written bytes lie, if there are any. */
export function findFirstWritten(source: ByteSource): number | undefined {
  for (let base = 0; base < source.size; base += SEARCH_WINDOW) {
    const window = peekAt(source, base, SEARCH_WINDOW + CLUSTER);
    const end = Math.min(SEARCH_WINDOW, window.length);
    for (let at = skipFill(window, ERASED); at < end; at = skipFill(window, ERASED, at + 1)) {
      const isFlip = bitCount(window[at] ^ ERASED) < WRITTEN_BYTE_BITS;
      if (!isFlip && isWritten(window.subarray(at, at + CLUSTER))) return base + at;
    }
  }
  return undefined;
}

/** The page at this file offset, unless it is erased, cut short, or zeroed as a bad block's may be. */
export function writtenPageAt(source: ByteSource, offset: number, stride: number): SampledPage | undefined {
  const stored = peekAt(source, offset, stride);
  if (stored.length < stride || !isWritten(stored) || isFilled(stored, 0)) return undefined;
  return { offset, stored: copyOf(stored) };
}

/** The written ones among `count` pages, from the one that holds this file offset on. */
export function pagesFrom(source: ByteSource, grid: PageGrid, offset: number, count: number): SampledPage[] {
  const stride = strideOf(grid);
  const first = Math.max(0, Math.floor((offset - grid.phase) / stride));
  const offsets = Array.from({ length: count }, (_, index) => grid.phase + (first + index) * stride);
  return offsets.flatMap((start) => writtenPageAt(source, start, stride) ?? []);
}

/** About `count` written pages, in order. Up to half lie right at the file offset `from`, and the others all over the rest. */
export function samplePages(source: ByteSource, grid: PageGrid, from: number, count: number): SampledPage[] {
  const stride = strideOf(grid);
  const segmentLength = alignUp((source.size - from) / SEGMENTS, PROBE_PAGES * stride);
  const first = from - ((from + stride - grid.phase) % stride);
  const leading = Math.ceil(count / 2);
  const pages = pagesFrom(source, grid, from, leading);

  const starts: number[] = [];
  for (let segment = first + leading * stride; segment < source.size; segment += segmentLength) {
    const end = Math.min(source.size, segment + segmentLength);
    let start = segment;
    while (start < end && !writtenPageAt(source, start, stride)) start += PROBE_PAGES * stride;
    if (start < end) starts.push(start);
  }
  for (const [index, start] of starts.entries()) {
    const share = Math.ceil((count - pages.length) / (starts.length - index));
    const room = ((starts[index + 1] ?? source.size) - start) / stride;
    pages.push(...pagesFrom(source, grid, start, Math.min(Math.max(1, share), Math.ceil(room))));
  }
  return pages;
}

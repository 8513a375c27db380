// Most of a large dump is zeros or erased flash, and every format and recogniser searches it. This finds the blank
// space once, so that all of them can pass over it.
import { ERASED, isFilled } from '../../base/bytes.js';
import { alignDown, KIB, MIB } from '../../base/numbers.js';
import { type ByteSource, knownFillEnd, peekAt } from './source.js';

/** Blank space is remembered in pieces of this size. */
const PIECE = 256 * KIB;
/** A piece that is not blank mostly shows that at once. */
const FIRST_LOOK = 512;
/** A smaller source is searched in no time. */
const SMALLEST_REMEMBERED = 4 * MIB;
const NOT_BLANK = -1;

/** The same bytes, which must never change. Each blank piece of them is read at most once to learn that it is. */
export function rememberingBlanks(source: ByteSource): ByteSource {
  if (source.size < SMALLEST_REMEMBERED) return source;
  const fills = new Map<number, number>();
  const readFill = (start: number): number => {
    const head = peekAt(source, start, FIRST_LOOK);
    const [value] = head;
    const isBlank =
      (value === 0 || value === ERASED) &&
      isFilled(head, value) &&
      isFilled(peekAt(source, start, PIECE), value);
    return isBlank ? value : NOT_BLANK;
  };
  const fillOf = (index: number): number => {
    const fill = fills.get(index) ?? readFill(index * PIECE);
    fills.set(index, fill);
    return fill;
  };
  return {
    size: source.size,
    read: (offset, length) => source.read(offset, length),
    peek: (offset, length) => peekAt(source, offset, length),
    originOf: (offset, length) => source.originOf?.(offset, length),
    knownFillEnd(value, from, limit) {
      let at = knownFillEnd(source, value, from, limit);
      while (at < limit && fillOf(Math.floor(at / PIECE)) === value)
        at = knownFillEnd(source, value, alignDown(at, PIECE) + PIECE, limit);
      return at;
    },
  };
}

/** What a search looks for may begin with blank bytes, but with fewer than this. */
const LONGEST_BLANK_START = 64 * KIB;

/**
 * For a search that goes to `end` in windows of 1 MiB: the first window from `base` on in which something may start.
 * Like a peek, this spoils the last one.
 */
export function skipBlankWindows(source: ByteSource, base: number, end: number = source.size): number {
  if (end - base <= MIB) return base;
  const blankEnd = Math.max(knownFillEnd(source, 0, base, end), knownFillEnd(source, ERASED, base, end));
  return base + alignDown(Math.max(0, blankEnd - base - LONGEST_BLANK_START), MIB);
}

/** Where each window of such a search starts. */
export function* searchWindows(source: ByteSource, start: number, end: number): Generator<number> {
  for (let base = start; base < end; base += MIB) {
    base = skipBlankWindows(source, base, end);
    yield base;
  }
}

// Turns one short block into literals and matches, with hash chains and one byte of look-ahead.
import { KIB } from '../../../base/numbers.js';
import { END_OF_BLOCK, MAX_MATCH, MIN_MATCH } from './layout.js';

export const MAX_INPUT: number = 4 * KIB;
/** The window of Linux's `deflate` compressor, and so the most that a decoder of UBIFS has to keep. */
export const WINDOW: number = 2 * KIB;
/**
 * A token is a literal byte, the end of the block, a match's length or its distance. Each kind has its own range, so
 * the encoder treats all alike by one table, without branches that the processor would mispredict.
 */
export const LENGTH_TOKENS: number = END_OF_BLOCK;
export const DISTANCE_TOKENS: number = LENGTH_TOKENS + MAX_MATCH;

/** A match is its distance shifted left by this, plus its length. */
const DISTANCE_SHIFT = 9;

const HASH_BITS = 13;
const HASH_FACTOR = 0x9e3779b1 | 0;
/** How many earlier places are tried for a match, and for a longer one a byte further on. */
const TRIES = 4;
const LOOK_AHEAD_TRIES = 2;
/** A match of this length is taken without looking ahead. */
const GOOD_LENGTH = 8;
const WORD = 4;

/** The input is copied here, where a word can be read past its end. */
const block = new Uint8Array(MAX_INPUT + WORD);
const words = new DataView(block.buffer);
const NONE = -WINDOW - 1;
/** By hash, the last place that had it; and by place, the one before with the same hash. */
const latest = new Int16Array(1 << HASH_BITS);
const earlier = new Int16Array(MAX_INPUT);

function linkPlaces(length: number): void {
  latest.fill(NONE);
  for (let at = 0; at < length; at++) {
    const hash = Math.imul(words.getInt32(at, true) << 8, HASH_FACTOR) >>> (32 - HASH_BITS);
    earlier[at] = latest[hash];
    latest[hash] = at;
  }
}

/** The longest match at `at` that is longer than `toBeat`, or 0. */
function findMatch(at: number, end: number, toBeat: number, tries: number): number {
  const most = Math.min(MAX_MATCH, end - at);
  let match = 0;
  let best = toBeat;
  let left = tries;
  for (let from = earlier[at]; from >= at - WINDOW && best < most && left > 0; from = earlier[from], left--) {
    if (block[from + best] !== block[at + best]) continue;
    let length = 0;
    for (; length < most; length += WORD) {
      const difference = words.getInt32(from + length, true) ^ words.getInt32(at + length, true);
      if (difference === 0) continue;
      // The lowest set bit is in the first byte that differs.
      length += (31 - Math.clz32(difference & -difference)) >> 3;
      break;
    }
    if (length <= best) continue;
    best = Math.min(length, most);
    match = ((at - from) << DISTANCE_SHIFT) | best;
  }
  return match;
}

const lengthOf = (match: number): number => match & ((1 << DISTANCE_SHIFT) - 1);

/** Returns how many tokens it has stored, which is at most one more than the input's length. */
export function tokenize(input: Uint8Array, tokens: Uint16Array): number {
  const end = input.length;
  block.set(input);
  // What the last input left here must not steer the search, or the output would depend on it.
  block.fill(0, end, end + WORD);
  linkPlaces(end);
  let count = 0;
  for (let at = 0; at < end; ) {
    let match = earlier[at] < at - WINDOW ? 0 : findMatch(at, end, MIN_MATCH - 1, TRIES);
    if (match === 0) {
      tokens[count++] = block[at++];
      continue;
    }
    while (lengthOf(match) < GOOD_LENGTH) {
      const longer = findMatch(at + 1, end, lengthOf(match), LOOK_AHEAD_TRIES);
      if (longer === 0) break;
      tokens[count++] = block[at++];
      match = longer;
    }
    tokens[count++] = LENGTH_TOKENS + lengthOf(match);
    tokens[count++] = DISTANCE_TOKENS + (match >> DISTANCE_SHIFT);
    at += lengthOf(match);
  }
  tokens[count++] = END_OF_BLOCK;
  return count;
}

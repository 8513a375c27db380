// Turns one short block into literals and matches, with hash chains and one byte of look-ahead.
import { END_OF_BLOCK, MAX_MATCH, MIN_MATCH } from './layout';

export const MAX_INPUT: i32 = 4096;
/**
 * A token is a literal byte, the end of the block, a match's length or its distance. Each kind has its own range, so
 * the encoder treats all alike by one table, without branches that the processor would mispredict.
 */
export const LENGTH_TOKENS: u32 = END_OF_BLOCK;
export const DISTANCE_TOKENS: u32 = LENGTH_TOKENS + MAX_MATCH;

/** A match is its distance shifted left by this, plus its length. */
const DISTANCE_SHIFT = 9;
const LENGTH_MASK = (1 << DISTANCE_SHIFT) - 1;

const HASH_BITS = 13;
const HASH_FACTOR: u32 = 0x9e3779b1;
/** How many earlier places are tried for a match, and for a longer one a byte further on. */
const TRIES = 6;
const LOOK_AHEAD_TRIES = 3;
/** A match of this length is taken without looking ahead. */
const GOOD_LENGTH = 8;
const VECTOR = 16;

/** The input, with room to read a vector past its end. */
export const BLOCK = memory.data(MAX_INPUT + 2 * VECTOR, VECTOR);
/** 16 bits each. There is at most one more than the input has bytes. */
export const TOKENS = memory.data(2 * (MAX_INPUT + 1), VECTOR);
/** By hash, the last place that had it; and by place, the one before with the same hash. 16 bits each. */
const LATEST = memory.data(2 << HASH_BITS, VECTOR);
const EARLIER = memory.data(2 * (MAX_INPUT + 1), VECTOR);
/** A place that is outside every window. */
const NONE: i16 = i16.MIN_VALUE;

// @inline
function earlier(at: i32): i32 {
  return load<i16>(at << 1, EARLIER);
}

function linkPlaces(length: i32): void {
  for (let at = 0; at < 2 << HASH_BITS; at += VECTOR) v128.store(at, i16x8.splat(NONE), LATEST);
  for (let at = 0; at < length; at++) {
    const slot = (((load<u32>(at, BLOCK) << 8) * HASH_FACTOR) >> (32 - HASH_BITS)) << 1;
    store<i16>(at << 1, load<i16>(slot, LATEST), EARLIER);
    store<i16>(slot, at, LATEST);
  }
}

/** How many bytes agree. It may count beyond `most`. */
// @inline
function commonLength(one: i32, other: i32, most: i32): i32 {
  let length = 0;
  let agreeing: i32;
  do {
    const equal = i8x16.eq(v128.load(one + length, BLOCK), v128.load(other + length, BLOCK));
    agreeing = ctz(~i8x16.bitmask(equal));
    length += agreeing;
  } while (agreeing === VECTOR && length < most);
  return length;
}

/** The longest match at `at` that is longer than `toBeat`, or 0. */
// @inline
function findMatch(at: i32, end: i32, window: i32, toBeat: i32, tries: i32): i32 {
  const most = min<i32>(MAX_MATCH, end - at);
  let match = 0;
  let best = toBeat;
  for (let from = earlier(at); from >= at - window && tries > 0; from = earlier(from), tries--) {
    const length = min(commonLength(from, at, most), most);
    match = select<i32>(((at - from) << DISTANCE_SHIFT) | length, match, length > best);
    best = max(best, length);
  }
  return match;
}

/** Returns where the tokens of the first `end` bytes of `BLOCK` end. No match reaches further back than `window`. */
export function tokenize(end: i32, window: i32): usize {
  // What the last input left here must not steer the search, or the output would depend on it.
  v128.store(end, i32x4.splat(0), BLOCK);
  linkPlaces(end);
  let to = TOKENS;
  for (let at = 0; at < end; ) {
    let match = findMatch(at, end, window, MIN_MATCH - 1, TRIES);
    if (match === 0) {
      store<u16>(to, load<u8>(at++, BLOCK));
      to += 2;
      continue;
    }
    while ((match & LENGTH_MASK) < GOOD_LENGTH) {
      const longer = findMatch(at + 1, end, window, match & LENGTH_MASK, LOOK_AHEAD_TRIES);
      if (longer === 0) break;
      store<u16>(to, load<u8>(at++, BLOCK));
      to += 2;
      match = longer;
    }
    store<u16>(to, LENGTH_TOKENS + (match & LENGTH_MASK));
    store<u16>(to + 2, DISTANCE_TOKENS + (match >> DISTANCE_SHIFT));
    to += 4;
    at += match & LENGTH_MASK;
  }
  store<u16>(to, END_OF_BLOCK);
  return to + 2;
}

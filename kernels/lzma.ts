// Decodes LZMA that is wholly in memory. src/codecs/compression/lzma/ explains the format and has the plain version;
// kernel.ts there is the caller. On damage this gives up without a reason, and the plain version then names it.
import { copyMatch } from './shared/copy';

const PROBABILITY_BITS: u32 = 11;
const CERTAIN: u32 = 1 << PROBABILITY_BITS;
const ADAPTATION_SHIFT: u32 = 5;
/** Moving towards this, rounding as the move towards 0 does, adapts the odds after a 0. */
const ZERO_TARGET: i32 = CERTAIN - (1 << ADAPTATION_SHIFT) + 1;
/** A range below this needs another byte of input. */
const LEAST_RANGE: u32 = 1 << 24;

const STATES: u32 = 12;
const STATES_ENDING_IN_LITERAL: u32 = 7;
const STATE_AFTER_LITERAL = memory.data<u8>([0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 4, 5]);
const MAX_POSITION_BITS: u32 = 4;
/** The most that `lc` and `lp` may add up to. */
const MAX_LITERAL_BITS: u32 = 4;
const MIN_LENGTH: u32 = 2;
const FIRST_SLOT_WITH_FOOTER: u32 = 4;
const FIRST_SLOT_WITH_PLAIN_BITS: u32 = 14;
const ALIGN_BITS: u32 = 4;

// Offsets among the contexts of one kind of length.
const IS_HIGH_BAND: u32 = 1;
const LOW_BAND: u32 = 2;
const MIDDLE_BAND: u32 = LOW_BAND + (8 << MAX_POSITION_BITS);
const HIGH_BAND: u32 = MIDDLE_BAND + (8 << MAX_POSITION_BITS);
const LENGTH_CONTEXTS: u32 = HIGH_BAND + 256;

// Where each group of contexts starts in the table of probabilities.
const IS_NOT_LITERAL: u32 = 0;
const IS_LONG_REPEAT: u32 = IS_NOT_LITERAL + (STATES << MAX_POSITION_BITS);
const IS_REPEAT: u32 = IS_LONG_REPEAT + (STATES << MAX_POSITION_BITS);
const IS_OLDER: u32 = IS_REPEAT + STATES;
const SLOTS: u32 = IS_OLDER + 3 * STATES;
const FOOTERS: u32 = SLOTS + 4 * 64;
const ALIGN_TREE: u32 = FOOTERS + 128;
const MATCH_LENGTHS: u32 = ALIGN_TREE + (1 << ALIGN_BITS);
const REPEAT_LENGTHS: u32 = MATCH_LENGTHS + LENGTH_CONTEXTS;
const LITERALS: u32 = REPEAT_LENGTHS + LENGTH_CONTEXTS;
const LITERAL_CONTEXTS: u32 = 0x300;
const PROBABILITIES = memory.data(2 * (LITERALS + (LITERAL_CONTEXTS << MAX_LITERAL_BITS)) + 16, 16);

// The range coder.
let input: usize = 0;
let code: u32 = 0;
let range: u32 = 0;

// The model, which goes on from one chunk to the next.
let contextBits: u32 = 0;
let literalPositionMask: u32 = 0;
let positionMask: u32 = 0;
let state: u32 = 0;
let newest: u32 = 0;
let second: u32 = 0;
let third: u32 = 0;
let fourth: u32 = 0;

// @inline
function fillRange(): void {
  if (range >= LEAST_RANGE) return;
  code = (code << 8) | load<u8>(input++);
  range <<= 8;
}

// @inline
function bit(context: u32): bool {
  fillRange();
  const probability = <u32>load<u16>(context << 1, PROBABILITIES);
  const bound = (range >> PROBABILITY_BITS) * probability;
  const isOne = code >= bound;
  if (isOne) {
    code -= bound;
    range -= bound;
    store<u16>(context << 1, probability - (probability >> ADAPTATION_SHIFT), PROBABILITIES);
  } else {
    range = bound;
    store<u16>(context << 1, probability + ((CERTAIN - probability) >> ADAPTATION_SHIFT), PROBABILITIES);
  }
  return isOne;
}

/**
 * Bits from the top down, each in the context of those before it. For a literal after a match, `agreeing` is 0x100:
 * while the bits agree with those of `predicted`, that byte's next bit picks one of two further trees.
 *
 * Most of the time goes here. So the coder is held in variables, and masks replace branches that cannot be predicted.
 */
// @inline
function tree(base: u32, bitCount: u32, predicted: u32 = 0, agreeing: u32 = 0): u32 {
  let ownCode = code;
  let ownRange = range;
  let node: u32 = 1;
  do {
    if (ownRange < LEAST_RANGE) {
      ownCode = (ownCode << 8) | load<u8>(input++);
      ownRange <<= 8;
    }
    predicted <<= 1;
    const predictedTree = predicted & agreeing;
    const at = (base + agreeing + predictedTree + node) << 1;
    const probability = <i32>load<u16>(at, PROBABILITIES);
    const bound = (ownRange >> PROBABILITY_BITS) * probability;
    const zeroMask = <u32>((<i64>ownCode - <i64>bound) >> 63);
    ownRange = select<u32>(bound, ownRange - bound, ownCode < bound);
    ownCode -= bound & ~zeroMask;
    store<u16>(
      at,
      probability - ((probability - (ZERO_TARGET & zeroMask)) >> ADAPTATION_SHIFT),
      PROBABILITIES,
    );
    node = (node << 1) + 1 + zeroMask;
    agreeing &= predictedTree ^ zeroMask;
  } while (node < 1 << bitCount);
  code = ownCode;
  range = ownRange;
  return node - (1 << bitCount);
}

/** Like `tree`, from the bottom bit up. */
function reverseTree(base: u32, bitCount: u32): u32 {
  const bits = tree(base, bitCount);
  let value: u32 = 0;
  for (let index: u32 = 0; index < bitCount; index++) value = (value << 1) | ((bits >> index) & 1);
  return value;
}

function plainBits(bitCount: u32): u32 {
  let value: u32 = 0;
  for (let count: u32 = 0; count < bitCount; count++) {
    fillRange();
    range >>= 1;
    const digit = <u32>(code >= range);
    code -= range & (0 - digit);
    value = (value << 1) | digit;
  }
  return value;
}

function readLength(base: u32, position: u32): u32 {
  if (!bit(base)) return MIN_LENGTH + tree(base + LOW_BAND + (position << 3), 3);
  if (!bit(base + IS_HIGH_BAND)) return MIN_LENGTH + 8 + tree(base + MIDDLE_BAND + (position << 3), 3);
  return MIN_LENGTH + 16 + tree(base + HIGH_BAND, 8);
}

/** A distance less one. */
function readOffset(length: u32): u32 {
  const slot = tree(SLOTS + (min(length - MIN_LENGTH, 3) << 6), 6);
  if (slot < FIRST_SLOT_WITH_FOOTER) return slot;
  const bitCount = (slot >> 1) - 1;
  const start = (2 | (slot & 1)) << bitCount;
  if (slot < FIRST_SLOT_WITH_PLAIN_BITS) return start + reverseTree(FOOTERS + start, bitCount);
  const highBits = plainBits(bitCount - ALIGN_BITS) << ALIGN_BITS;
  return start + highBits + reverseTree(ALIGN_TREE, ALIGN_BITS);
}

/** Returns the length, and leaves the offset in `newest`. */
function readMatch(position: u32): u32 {
  const length = readLength(MATCH_LENGTHS, position);
  fourth = third;
  third = second;
  second = newest;
  newest = readOffset(length);
  state = state < STATES_ENDING_IN_LITERAL ? 7 : 10;
  return length;
}

/** Returns the length, and leaves the offset in `newest`. */
function readRepeat(position: u32): u32 {
  if (bit(IS_OLDER + state)) {
    let offset = second;
    if (bit(IS_OLDER + STATES + state)) {
      offset = third;
      if (bit(IS_OLDER + 2 * STATES + state)) {
        offset = fourth;
        fourth = third;
      }
      third = second;
    }
    second = newest;
    newest = offset;
  } else if (!bit(IS_LONG_REPEAT + (state << MAX_POSITION_BITS) + position)) {
    state = state < STATES_ENDING_IN_LITERAL ? 9 : 11;
    return 1;
  }
  state = state < STATES_ENDING_IN_LITERAL ? 8 : 11;
  return readLength(REPEAT_LENGTHS, position);
}

function readLiteral(to: usize, written: u32): u32 {
  const previous = written > 0 ? <u32>load<u8>(to - 1) : 0;
  const group = ((written & literalPositionMask) << contextBits) + (previous >> (8 - contextBits));
  const trees = LITERALS + group * LITERAL_CONTEXTS;
  const followsLiteral = state < STATES_ENDING_IN_LITERAL;
  state = load<u8>(STATE_AFTER_LITERAL + state);
  return followsLiteral ? tree(trees, 8) : tree(trees, 8, load<u8>(to - newest - 1), 0x100);
}

/** Starts a new model. False if it has too many contexts for the table. */
export function reset(lc: u32, lp: u32, pb: u32): bool {
  if (lc + lp > MAX_LITERAL_BITS) return false;
  const end = PROBABILITIES + 2 * (LITERALS + (LITERAL_CONTEXTS << (lc + lp)));
  for (let at = PROBABILITIES; at < end; at += 16) v128.store(at, i16x8.splat(<i16>(CERTAIN / 2)));
  contextBits = lc;
  literalPositionMask = (1 << lp) - 1;
  positionMask = (1 << pb) - 1;
  state = newest = second = third = fourth = 0;
  return true;
}

/**
 * Fills from `start` up to `end` from one range coder. Matches may reach back to `history`. Returns where the coder's
 * bytes end, or 0 unless it finishes just there. The memory must reach 1 KiB past the input and the output.
 */
export function decode(
  packed: usize,
  packedEnd: usize,
  history: usize,
  start: usize,
  end: usize,
  maxDistance: u32,
): usize {
  if (load<u8>(packed) !== 0) return 0;
  code = bswap(load<u32>(packed + 1));
  range = u32.MAX_VALUE;
  input = packed + 5;
  for (let to = start; to < end; ) {
    if (input > packedEnd) return 0;
    const written = <u32>(to - history);
    const position = written & positionMask;
    if (!bit(IS_NOT_LITERAL + (state << MAX_POSITION_BITS) + position)) {
      store<u8>(to, readLiteral(to, written));
      to++;
      continue;
    }
    const length = bit(IS_REPEAT + state) ? readRepeat(position) : readMatch(position);
    if (newest >= min(written, maxDistance) || length > end - to) return 0;
    copyMatch(to, to + length, newest + 1);
    to += length;
  }
  fillRange();
  return code === 0 && input <= packedEnd ? input : 0;
}

export function firstFreeAddress(): usize {
  return __heap_base;
}

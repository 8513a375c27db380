// Inflates a raw deflate stream (RFC 1951) that is wholly in memory. src/codecs/compression/zlib/kernel.ts is the caller.
//
// It takes only streams that are sound in every way, and otherwise gives up without a reason. The caller then asks zlib,
// which either names the damage or accepts the oddity.
//
// A code is decoded by one look-up of the next few input bits. Flash holds streams of about 4 KiB, for which filling
// the tables is much of the work. So they have one level, and the rare longer code is found by counting instead.
import {
  ALL_SYMBOLS,
  DISTANCE_GROUP,
  DISTANCE_SYMBOLS,
  DYNAMIC_BLOCK,
  END_OF_BLOCK,
  extraBitsOf,
  FIRST_LENGTH_SYMBOL,
  FIXED_BLOCK,
  HEADER_ORDER,
  HEADER_SYMBOLS,
  LEAST_HEADER_SYMBOLS,
  LENGTH_GROUP,
  LITERAL_SYMBOLS,
  leastRun,
  MAX_CODE_BITS,
  MAX_HEADER_CODE_BITS,
  MAX_MATCH,
  MAX_MATCH_SYMBOL,
  MIN_MATCH,
  PADDING_SYMBOLS,
  putFixedLengths,
  REPEAT,
  reversed,
  runBits,
  STORED_BLOCK,
} from './deflate/layout';
import { clear, get, increment, set } from './shared/arrays';
import { copyMatch } from './shared/copy';

const FAILED = -1;

const TABLE_BITS: u32 = 10;
const VECTOR: u32 = 16;

// A table entry has, from the bottom: 8 bits for the length of the code and its extra bits together, 4 for that of the
// code alone, these flags, and 16 for the literal or the least value.
const LITERAL_SHIFT: u32 = 12;
const IS_LITERAL: u32 = 1 << LITERAL_SHIFT;
/** Also how far the table of distances lies after that of literals and lengths. */
const IS_LENGTH: u32 = 1 << 13;
const IS_END: u32 = 1 << 14;
const IS_INVALID: u32 = 1 << 15;
/** The whole entry for the start of a code that is too long for the table. */
const LONG_CODE: u32 = IS_END | IS_INVALID;
const VALUE_SHIFT: u32 = 16;
/** Times a code's length, this is what the code adds to its symbol's entry. */
const PER_CODE_BIT: u32 = 0x101;

// The memory of one Huffman code, as offsets. All are arrays of 32-bit numbers.
/** By length: how many codes have it, the first of those codes, and where their symbols end in `SORTED`. */
const COUNTS: usize = 0;
const FIRST_CODES: usize = 64;
const ENDS: usize = 128;
/** By symbol: its entry, without the length of a code. */
const MEANINGS: usize = 192;
/** The meanings in the order of their codes. */
const SORTED: usize = MEANINGS + 4 * LITERAL_SYMBOLS;
const TABLE: usize = SORTED + 4 * LITERAL_SYMBOLS;

const LITERALS = memory.data(2 * <i32>IS_LENGTH, 16);
const DISTANCES = LITERALS + IS_LENGTH;
const HEADER = memory.data(<i32>TABLE + (4 << MAX_HEADER_CODE_BITS), 16);
/** The lengths of a block's codes. A run may overshoot by up to 144 before it is refused. */
const LENGTHS = memory.data(ALL_SYMBOLS + 144, 16);
/** Each byte at its own index, so that a literal can be copied like a match. */
const BYTES = memory.data(256 + <i32>VECTOR, 16);

/** The input's position, in bits from address 0. */
let position: u64 = 0;
let inputEnd: usize = 0;

// @inline
function lowBits(bits: u64, count: u32): u32 {
  return <u32>bits & ((1 << count) - 1);
}

/** At least 57 bits of the input. */
// @inline
function bitsAt(at: u64): u64 {
  return load<u64>(<usize>(at >> 3)) >> (at & 7);
}

// @inline
function take(count: u32): u32 {
  const value = lowBits(bitsAt(position), count);
  position += count;
  return value;
}

function defineRanges(meanings: usize, count: u32, group: u32, least: u32, flags: u32): void {
  let value = least;
  for (let index: u32 = 0; index < count; index++) {
    const extraBits = extraBitsOf(index, group);
    set(meanings, index, (value << VALUE_SHIFT) | flags | extraBits);
    value += 1 << extraBits;
  }
}

function defineSymbols(): void {
  for (let byte: u32 = 0; byte < 256; byte++) {
    set(LITERALS + MEANINGS, byte, (byte << VALUE_SHIFT) | IS_LITERAL);
    store<u8>(BYTES + byte, byte);
  }
  for (let symbol: u32 = 0; symbol < HEADER_SYMBOLS; symbol++)
    set(HEADER + MEANINGS, symbol, symbol << VALUE_SHIFT);
  set(LITERALS + MEANINGS, END_OF_BLOCK, IS_END);
  const lengths = LITERALS + MEANINGS + 4 * FIRST_LENGTH_SYMBOL;
  defineRanges(lengths, MAX_MATCH_SYMBOL - FIRST_LENGTH_SYMBOL, LENGTH_GROUP, MIN_MATCH, IS_LENGTH);
  set(LITERALS + MEANINGS, MAX_MATCH_SYMBOL, (MAX_MATCH << VALUE_SHIFT) | IS_LENGTH);
  defineRanges(DISTANCES + MEANINGS, DISTANCE_SYMBOLS, DISTANCE_GROUP, 1, 0);
  for (let fromEnd: u32 = 1; fromEnd <= PADDING_SYMBOLS; fromEnd++) {
    set(LITERALS + MEANINGS, LITERAL_SYMBOLS - fromEnd, IS_INVALID);
    set(DISTANCES + MEANINGS, DISTANCE_SYMBOLS - fromEnd, IS_INVALID);
  }
}

defineSymbols();

/** Puts the symbols in the order of their codes. False unless the lengths make a complete code. */
function sortSymbols(code: usize, lengths: usize, symbols: u32): bool {
  clear(code + COUNTS, MAX_CODE_BITS + 1);
  for (let symbol: u32 = 0; symbol < symbols; symbol++) increment(code + COUNTS, load<u8>(lengths + symbol));
  let used: u32 = 0;
  let nextCode: u32 = 0;
  for (let length: u32 = 1; length <= MAX_CODE_BITS; length++) {
    set(code + ENDS, length, used);
    set(code + FIRST_CODES, length, nextCode);
    used += get(code + COUNTS, length);
    nextCode = (nextCode + get(code + COUNTS, length)) << 1;
  }
  // The unused symbols go last, which spares the loop a branch.
  set(code + ENDS, 0, used);
  for (let symbol: u32 = 0; symbol < symbols; symbol++)
    set(code + SORTED, increment(code + ENDS, load<u8>(lengths + symbol)), get(code + MEANINGS, symbol));
  return nextCode === 2 << MAX_CODE_BITS;
}

/** A table for codes of up to n bits is two copies of that for n - 1, with the codes of n bits added. */
function buildTable(code: usize, tableBits: u32, lengths: usize, symbols: u32): bool {
  if (!sortSymbols(code, lengths, symbols)) return false;
  const table = code + TABLE;
  set(table, 0, LONG_CODE);
  let place: u32 = 0;
  for (let length: u32 = 1; length <= tableBits; length++) {
    // While a half is shorter than a vector, this copies too much, which later rounds overwrite.
    const half: usize = 2 << length;
    for (let at = table; at < table + half; at += 16) v128.store(at + half, v128.load(at));
    const end = get(code + ENDS, length);
    for (let bits = get(code + FIRST_CODES, length); place < end; place++, bits++)
      set(table, reversed(bits, length), get(code + SORTED, place) + length * PER_CODE_BIT);
  }
  return true;
}

/** The entry of a code that is too long for the table. The codes of one length are consecutive numbers. */
// @inline
function longEntry(code: usize, bits: u64): u32 {
  for (let length = TABLE_BITS + 1; length <= MAX_CODE_BITS; length++) {
    const count = get(code + COUNTS, length);
    const rank = reversed(lowBits(bits, length), length) - get(code + FIRST_CODES, length);
    if (rank < count)
      return get(code + SORTED, get(code + ENDS, length) - count + rank) + length * PER_CODE_BIT;
  }
  return IS_INVALID;
}

function buildTables(literalCount: u32, distanceCount: u32): bool {
  return (
    buildTable(LITERALS, TABLE_BITS, LENGTHS, literalCount) &&
    buildTable(DISTANCES, TABLE_BITS, LENGTHS + literalCount, distanceCount)
  );
}

function useFixedCodes(): bool {
  putFixedLengths(LENGTHS);
  return buildTables(LITERAL_SYMBOLS, DISTANCE_SYMBOLS);
}

/** Reads the header of a dynamic block, which gives the lengths of its two codes in a third. */
function readCodes(): bool {
  const literalCount = take(5) + FIRST_LENGTH_SYMBOL;
  const distanceCount = take(5) + 1;
  const listed = take(4) + LEAST_HEADER_SYMBOLS;
  if (literalCount > LITERAL_SYMBOLS - PADDING_SYMBOLS || distanceCount > DISTANCE_SYMBOLS - PADDING_SYMBOLS)
    return false;
  for (let index: u32 = 0; index < HEADER_SYMBOLS; index++)
    store<u8>(LENGTHS + load<u8>(HEADER_ORDER + index), index < listed ? take(3) : 0);
  if (!buildTable(HEADER, MAX_HEADER_CODE_BITS, LENGTHS, HEADER_SYMBOLS)) return false;

  const end = LENGTHS + literalCount + distanceCount;
  let to = LENGTHS;
  while (to < end) {
    const entry = get(HEADER + TABLE, lowBits(bitsAt(position), MAX_HEADER_CODE_BITS));
    position += entry & 0xff;
    const symbol = entry >> VALUE_SHIFT;
    if (symbol < REPEAT) {
      store<u8>(to++, symbol);
      continue;
    }
    if (symbol === REPEAT && to === LENGTHS) return false;
    const repeated = i8x16.splat(symbol === REPEAT ? load<i8>(to - 1) : 0);
    const runEnd = to + leastRun(symbol) + take(runBits(symbol));
    for (; to < runEnd; to += 16) v128.store(to, repeated);
    to = runEnd;
  }
  return to === end && buildTables(literalCount, distanceCount);
}

/** The literal, length or distance that an entry and its extra bits give. */
// @inline
function rangeValue(entry: u32, bits: u64): u32 {
  return (entry >> VALUE_SHIFT) + (lowBits(bits, entry) >> ((entry >> 8) & 0xf));
}

/**
 * Decodes a block's symbols to `start`. Returns where they end, or 0.
 *
 * No processor can predict whether a literal or a match comes next, so the loop does not branch on that. Each round
 * takes one code, and then copies one byte for a literal, nothing for a length, and the match for a distance.
 *
 * `held` counts the bits that have come from before `from`, in its low 6 bits. Whole entries are subtracted from it, so
 * its other bits mean nothing.
 */
function decodeSymbols(output: usize, start: usize, limit: usize, keepsOutput: bool): usize {
  const lastFrom = inputEnd + 8;
  let from = <usize>(position >> 3) + 7;
  let bits = bitsAt(position);
  let held = 56 - (<u32>position & 7);
  let to = start;
  // Of the match whose distance comes next, or else 0.
  let length: u32 = 0;
  let entry = get(LITERALS + TABLE, lowBits(bits, TABLE_BITS));
  while (to <= limit && from <= lastFrom) {
    // Tops `bits` up, and moves on by the whole bytes that fitted.
    bits |= load<u64>(from) << held;
    from += (~held >> 3) & 7;
    held |= 56;
    if (entry & (IS_END | IS_INVALID)) {
      if (entry === LONG_CODE) entry = longEntry(length ? DISTANCES : LITERALS, bits);
      if (entry & IS_INVALID) return 0;
      if (entry & IS_END) {
        position = ((<u64>from) << 3) - ((held - entry) & 63);
        return to;
      }
    }
    const value = rangeValue(entry, bits);
    const count = length | ((entry >> LITERAL_SHIFT) & 1);
    const lengthFlag = entry & IS_LENGTH;
    held -= entry;
    bits >>= entry;
    entry = get(LITERALS + TABLE + lengthFlag, lowBits(bits, TABLE_BITS));

    const distance = select<u32>(value, 0, length);
    if (distance > to - output) return 0;
    if (keepsOutput) {
      if (length > VECTOR || distance < length) copyMatch(to, to + length, distance);
      else v128.store(to, v128.load(select<usize>(to - value, BYTES + value, length)));
    }
    to += count;
    length = select<u32>(value, 0, lengthFlag);
  }
  return 0;
}

/** Copies a stored block to `start`. Returns where it ends, or 0. */
function copyStored(start: usize, limit: usize): usize {
  position = (position + 7) & ~7;
  const length = take(16);
  const complement = take(16);
  const from = <usize>(position >> 3);
  if ((length ^ complement) !== 0xffff || from + length > inputEnd || start + length > limit) return 0;
  memory.copy(start, from, length);
  position += 8 * length;
  return start + length;
}

/**
 * Returns the length of the output, or -1. It may read 1 KiB past the input and write 1 KiB past the limit before it
 * notices, so the memory must reach that far. Without `keepsOutput` it makes the same checks, but leaves nonsense.
 */
export function decode(
  input: usize,
  inputLength: usize,
  output: usize,
  maxLength: usize,
  keepsOutput: bool,
): i32 {
  const limit = output + maxLength;
  position = (<u64>input) << 3;
  inputEnd = input + inputLength;
  let to = output;
  let isLast = false;
  while (!isLast) {
    isLast = take(1) === 1;
    const type = take(2);
    if (type === STORED_BLOCK) to = copyStored(to, limit);
    else if (type === FIXED_BLOCK ? useFixedCodes() : type === DYNAMIC_BLOCK && readCodes())
      to = decodeSymbols(output, to, limit, keepsOutput);
    else return FAILED;
    if (to === 0 || position > (<u64>inputEnd) << 3) return FAILED;
  }
  return <i32>(to - output);
}

export function firstFreeAddress(): usize {
  return __heap_base;
}

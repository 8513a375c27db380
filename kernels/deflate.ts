// Deflate for blocks of up to 4 KiB, as JFFS2 and UBIFS store them. src/codecs/compression/zlib/kernel.ts is the caller.
//
// zlib spends much of its time on such blocks in setting up and in sliding its window. This encoder does neither. Its
// output is a single deflate block, with the fixed codes or with its own, whichever is shorter.
import { assignCodes, CODE_LENGTH_SHIFT, fitLengths } from './deflate/huffman';
import {
  ALL_SYMBOLS,
  DISTANCE_GROUP,
  DISTANCE_SYMBOLS,
  DYNAMIC_BLOCK,
  END_OF_BLOCK,
  extraBitsOf,
  FEW_ZEROS,
  FIRST_LENGTH_SYMBOL,
  FIXED_BLOCK,
  HEADER_ORDER,
  HEADER_SYMBOLS,
  LEAST_HEADER_SYMBOLS,
  LENGTH_GROUP,
  LITERAL_SYMBOLS,
  leastRun,
  MANY_ZEROS,
  MAX_CODE_BITS,
  MAX_HEADER_CODE_BITS,
  MAX_MATCH,
  MAX_MATCH_SYMBOL,
  MIN_MATCH,
  putFixedLengths,
  REPEAT,
  runBits,
} from './deflate/layout';
import { BLOCK, DISTANCE_TOKENS, LENGTH_TOKENS, MAX_INPUT, TOKENS, tokenize } from './deflate/matches';
import { clear, get, increment, set } from './shared/arrays';

/** An item is a symbol in its low 16 bits, then the width of the bits that follow the symbol, and then their value. */
const WIDTH_SHIFT: u32 = 16;
const EXTRA_SHIFT: u32 = 20;
const ITEM_BY_TOKEN = memory.data(4 * (DISTANCE_TOKENS + MAX_INPUT + 1), 16);

const COUNTS = memory.data(4 * ALL_SYMBOLS, 16);
const LENGTHS = memory.data(ALL_SYMBOLS, 16);
const FIXED_LENGTHS = memory.data(ALL_SYMBOLS, 16);
const CODES = memory.data(4 * ALL_SYMBOLS, 16);

const HEADER_ITEMS = memory.data(4 * ALL_SYMBOLS, 16);
const HEADER_COUNTS = memory.data(4 * 32, 16);
const HEADER_LENGTHS = memory.data(32, 16);
const HEADER_CODES = memory.data(4 * HEADER_SYMBOLS, 16);
const BLOCK_HEADER_BITS: u32 = 3;

let output: usize = 0;
let bitCount: u32 = 0;
/** The bits of the last byte, which is not yet full. */
let pending: u64 = 0;

// @inline
function itemOf(symbol: u32, width: u32, extra: u32): u32 {
  return symbol | (width << WIDTH_SHIFT) | (extra << EXTRA_SHIFT);
}

function mapRanges(first: u32, last: u32, firstSymbol: u32, group: u32): void {
  for (let token = first, index: u32 = 0; token <= last; index++) {
    const width = extraBitsOf(index, group);
    for (let extra: u32 = 0; extra < 1 << width && token <= last; extra++)
      set(ITEM_BY_TOKEN, token++, itemOf(firstSymbol + index, width, extra));
  }
}

for (let token: u32 = 0; token <= END_OF_BLOCK; token++) set(ITEM_BY_TOKEN, token, token);
mapRanges(LENGTH_TOKENS + MIN_MATCH, LENGTH_TOKENS + MAX_MATCH - 1, FIRST_LENGTH_SYMBOL, LENGTH_GROUP);
set(ITEM_BY_TOKEN, LENGTH_TOKENS + MAX_MATCH, MAX_MATCH_SYMBOL);
mapRanges(DISTANCE_TOKENS + 1, DISTANCE_TOKENS + MAX_INPUT, LITERAL_SYMBOLS, DISTANCE_GROUP);
putFixedLengths(FIXED_LENGTHS);

function put(value: u32, width: u32): void {
  const used = bitCount & 7;
  const word = pending | ((<u64>value) << used);
  store<u64>(output + (bitCount >> 3), word);
  pending = word >> ((used + width) & ~7);
  bitCount += width;
}

/** The first bit says that this block is the last. */
function startBlock(type: u32): void {
  bitCount = 0;
  pending = 0;
  put((type << 1) | 1, BLOCK_HEADER_BITS);
}

/** How many bits the symbols take with codes of these lengths. */
function costOf(lengths: usize): u32 {
  let bits: u32 = 0;
  for (let symbol: u32 = 0; symbol < ALL_SYMBOLS; symbol++)
    bits += get(COUNTS, symbol) * load<u8>(lengths + symbol);
  return bits;
}

/** How many of these lengths the header must list, since those that it leaves out at the end are 0. */
function listedCount(lengths: usize, symbols: u32): u32 {
  let count = symbols;
  while (load<u8>(lengths + count - 1) === 0) count--;
  return count;
}

/** Adds the header's items for these lengths to the `first` that are there. Returns how many there are then. */
function findRuns(lengths: usize, count: u32, first: u32): u32 {
  let items = first;
  for (let at: u32 = 0; at < count; ) {
    const length = <u32>load<u8>(lengths + at);
    let same: u32 = 1;
    while (at + same < count && load<u8>(lengths + at + same) === length) same++;
    const zeros = same < leastRun(MANY_ZEROS) ? FEW_ZEROS : MANY_ZEROS;
    const run = length === 0 ? zeros : REPEAT;
    let item = length;
    if (same >= leastRun(run) && (length === 0 || (at > 0 && load<u8>(lengths + at - 1) === length))) {
      const extra = min(same - leastRun(run), (1 << runBits(run)) - 1);
      item = itemOf(run, runBits(run), extra);
      at += leastRun(run) + extra;
    } else {
      at++;
    }
    increment(HEADER_COUNTS, item & 0xffff);
    set(HEADER_ITEMS, items++, item);
  }
  return items;
}

function putHeader(): void {
  const literalCount = listedCount(LENGTHS, LITERAL_SYMBOLS);
  const distanceCount = listedCount(LENGTHS + LITERAL_SYMBOLS, DISTANCE_SYMBOLS);
  clear(HEADER_COUNTS, HEADER_SYMBOLS);
  clear(HEADER_LENGTHS, 32 / 4);
  const items = findRuns(LENGTHS + LITERAL_SYMBOLS, distanceCount, findRuns(LENGTHS, literalCount, 0));
  fitLengths(HEADER_COUNTS, HEADER_LENGTHS, HEADER_SYMBOLS, MAX_HEADER_CODE_BITS);
  assignCodes(HEADER_LENGTHS, HEADER_CODES, HEADER_SYMBOLS);
  let orderCount = HEADER_SYMBOLS;
  while (orderCount > LEAST_HEADER_SYMBOLS && headerLengthAt(orderCount - 1) === 0) orderCount--;

  put(literalCount - FIRST_LENGTH_SYMBOL, 5);
  put(distanceCount - 1, 5);
  put(orderCount - LEAST_HEADER_SYMBOLS, 4);
  for (let index: u32 = 0; index < orderCount; index++) put(headerLengthAt(index), 3);
  for (let index: u32 = 0; index < items; index++) {
    const item = get(HEADER_ITEMS, index);
    const code = get(HEADER_CODES, item & 0xffff);
    put(bitsOf(item, code), widthOf(item, code));
  }
}

function headerLengthAt(index: u32): u32 {
  return load<u8>(HEADER_LENGTHS + load<u8>(HEADER_ORDER + index));
}

/** The symbol's code, followed by the item's extra bits. */
// @inline
function bitsOf(item: u32, code: u32): u32 {
  return (code & 0xffff) | ((item >> EXTRA_SHIFT) << (code >> CODE_LENGTH_SHIFT));
}

// @inline
function widthOf(item: u32, code: u32): u32 {
  return (code >> CODE_LENGTH_SHIFT) + ((item >> WIDTH_SHIFT) & 0xf);
}

/** The hot loop, so it does what `put` does with its state in variables. */
function putTokens(end: usize): void {
  const start = output;
  let count = bitCount;
  let word = pending;
  for (let at = TOKENS; at < end; at += 2) {
    const item = get(ITEM_BY_TOKEN, load<u16>(at));
    const code = get(CODES, item & 0xffff);
    const used = count & 7;
    word |= (<u64>bitsOf(item, code)) << used;
    store<u64>(start + (count >> 3), word);
    word >>= (used + widthOf(item, code)) & ~7;
    count += widthOf(item, code);
  }
  bitCount = count;
}

/** Where the caller puts the input. */
export function inputAddress(): usize {
  return BLOCK;
}

/** Packs the input to `to`, which needs room for twice the longest input. Returns the length of the output. */
export function deflate(length: i32, window: i32, to: usize): u32 {
  const end = tokenize(length, window);
  clear(COUNTS, ALL_SYMBOLS);
  clear(LENGTHS, ALL_SYMBOLS / 4);
  for (let at = TOKENS; at < end; at += 2) increment(COUNTS, get(ITEM_BY_TOKEN, load<u16>(at)) & 0xffff);
  fitLengths(COUNTS, LENGTHS, LITERAL_SYMBOLS, MAX_CODE_BITS);
  fitLengths(COUNTS + 4 * LITERAL_SYMBOLS, LENGTHS + LITERAL_SYMBOLS, DISTANCE_SYMBOLS, MAX_CODE_BITS);

  output = to;
  startBlock(DYNAMIC_BLOCK);
  putHeader();
  let lengths = LENGTHS;
  if (BLOCK_HEADER_BITS + costOf(FIXED_LENGTHS) <= bitCount + costOf(LENGTHS)) {
    startBlock(FIXED_BLOCK);
    lengths = FIXED_LENGTHS;
  }
  assignCodes(lengths, CODES, LITERAL_SYMBOLS);
  assignCodes(lengths + LITERAL_SYMBOLS, CODES + 4 * LITERAL_SYMBOLS, DISTANCE_SYMBOLS);
  putTokens(end);
  return (bitCount + 7) >> 3;
}

/** The checksum that ends a zlib stream. The input is too short for the sums to overflow. */
export function adler32(length: i32): u32 {
  const modulus: u32 = 65521;
  let sum: u32 = 1;
  let sumOfSums: u32 = 0;
  for (let at = 0; at < length; at++) {
    sum += load<u8>(at, BLOCK);
    sumOfSums += sum;
  }
  return ((sumOfSums % modulus) << 16) | (sum % modulus);
}

export function firstFreeAddress(): usize {
  return __heap_base;
}

// Huffman codes for the encoder. By symbol, `counts` and `codes` have 32 bits each, and `lengths` a byte.
import { clear, get, increment, set } from '../shared/arrays';
import { LITERAL_SYMBOLS, MAX_CODE_BITS, reversed } from './layout';

/** Symbols are sorted by their counts in one pass. The few with this count or more are then put in order one by one. */
const FREQUENT: u32 = 63;
/** An item is a symbol, with its count above it. */
const COUNT_SHIFT: u32 = 9;

const ITEMS = memory.data(4 * (LITERAL_SYMBOLS + 1), 16);
const SORTED = memory.data(4 * LITERAL_SYMBOLS, 16);
const BUCKET_STARTS = memory.data(4 * (FREQUENT + 5), 16);
// By node of the tree: first the leaves in the order of `SORTED`, then the inner nodes as they are made.
const WEIGHTS = memory.data(8 * LITERAL_SYMBOLS, 16);
const PARENTS = memory.data(8 * LITERAL_SYMBOLS, 16);
const DEPTHS = memory.data(8 * LITERAL_SYMBOLS, 16);
const NEXT_CODES = memory.data(4 * (MAX_CODE_BITS + 5), 16);

/** An entry of `codes` has the code in the order that it is written, and its length above. */
export const CODE_LENGTH_SHIFT: u32 = 16;

/** Fills `ITEMS` with the symbols that need a code, and returns their number. */
function listUsed(counts: usize, symbols: u32): u32 {
  let used: u32 = 0;
  for (let symbol: u32 = 0; symbol < symbols; symbol++) {
    set(ITEMS, used, (get(counts, symbol) << COUNT_SHIFT) | symbol);
    used += <u32>(get(counts, symbol) !== 0);
  }
  // Decoders want a complete code, which takes two symbols.
  for (let symbol: u32 = 0; used < 2; symbol++) if (get(counts, symbol) === 0) set(ITEMS, used++, symbol);
  return used;
}

/** Copies `ITEMS` to `SORTED`, the rarest first. */
function sortByCount(used: u32): void {
  clear(BUCKET_STARTS, FREQUENT + 2);
  for (let index: u32 = 0; index < used; index++)
    increment(BUCKET_STARTS, min(get(ITEMS, index) >> COUNT_SHIFT, FREQUENT) + 1);
  for (let bucket: u32 = 1; bucket <= FREQUENT; bucket++)
    set(BUCKET_STARTS, bucket, get(BUCKET_STARTS, bucket) + get(BUCKET_STARTS, bucket - 1));
  const firstFrequent = get(BUCKET_STARTS, FREQUENT);
  for (let index: u32 = 0; index < used; index++) {
    const item = get(ITEMS, index);
    let at = increment(BUCKET_STARTS, min(item >> COUNT_SHIFT, FREQUENT));
    for (; at > firstFrequent && get(SORTED, at - 1) > item; at--) set(SORTED, at, get(SORTED, at - 1));
    set(SORTED, at, item);
  }
}

/** Joins the two lightest nodes until one is left. Inner nodes are made in order of weight, so no heap is needed. */
function measureDepths(leafCount: u32): void {
  const root: u32 = 2 * leafCount - 2;
  let leaf: u32 = 0;
  let inner = leafCount;
  for (let node = leafCount; node <= root; node++) {
    let weight: u32 = 0;
    // So the node itself is never the lighter one.
    set(WEIGHTS, node, u32.MAX_VALUE);
    for (let child = 0; child < 2; child++) {
      const takesLeaf = <u32>(leaf < leafCount) & <u32>(get(WEIGHTS, leaf) <= get(WEIGHTS, inner));
      const lightest = select<u32>(leaf, inner, takesLeaf);
      leaf += takesLeaf;
      inner += 1 - takesLeaf;
      weight += get(WEIGHTS, lightest);
      set(PARENTS, lightest, node);
    }
    set(WEIGHTS, node, weight);
  }
  set(DEPTHS, root, 0);
  for (let node = <i32>root - 1; node >= 0; node--) set(DEPTHS, node, get(DEPTHS, get(PARENTS, node)) + 1);
}

/** Chooses the lengths that suit the counts. Those of the unused symbols must be 0 already. */
export function fitLengths(counts: usize, lengths: usize, symbols: u32, maxBits: u32): void {
  const used = listUsed(counts, symbols);
  sortByCount(used);
  // The rarest symbol lies deepest. If that is too deep, evening out the counts flattens the tree.
  let shift = COUNT_SHIFT;
  do {
    for (let leaf: u32 = 0; leaf < used; leaf++) set(WEIGHTS, leaf, max<u32>(1, get(SORTED, leaf) >> shift));
    measureDepths(used);
    shift++;
  } while (get(DEPTHS, 0) > maxBits);
  for (let leaf: u32 = 0; leaf < used; leaf++)
    store<u8>(lengths + (get(SORTED, leaf) & ((1 << COUNT_SHIFT) - 1)), get(DEPTHS, leaf));
}

/** Gives the symbols the canonical codes of their lengths. What the unused ones get means nothing. */
export function assignCodes(lengths: usize, codes: usize, symbols: u32): void {
  clear(NEXT_CODES, MAX_CODE_BITS + 2);
  for (let symbol: u32 = 0; symbol < symbols; symbol++)
    increment(NEXT_CODES, <u32>load<u8>(lengths + symbol) + 1);
  set(NEXT_CODES, 1, 0);
  for (let bits: u32 = 2; bits <= MAX_CODE_BITS; bits++)
    set(NEXT_CODES, bits, (get(NEXT_CODES, bits - 1) + get(NEXT_CODES, bits)) << 1);
  for (let symbol: u32 = 0; symbol < symbols; symbol++) {
    const bits = <u32>load<u8>(lengths + symbol);
    set(codes, symbol, reversed(increment(NEXT_CODES, bits), bits) | (bits << CODE_LENGTH_SHIFT));
  }
}

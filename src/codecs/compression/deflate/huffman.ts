// Huffman codes for deflate. A code is built for every few KiB, so all its memory is reused.
import { LITERAL_SYMBOLS, MAX_CODE_BITS } from './layout.js';

/** Symbols are sorted by their counts in one pass. The few with this count or more are then put in order one by one. */
const FREQUENT = 63;

const sorted = new Int32Array(LITERAL_SYMBOLS);
const bucketStarts = new Int32Array(FREQUENT + 2);
// By node of the tree: first the leaves in the order of `sorted`, then the inner nodes as they are made.
const weights = new Int32Array(2 * LITERAL_SYMBOLS);
const parents = new Int32Array(2 * LITERAL_SYMBOLS);
const depths = new Int32Array(2 * LITERAL_SYMBOLS);
const nextCodes = new Int32Array(MAX_CODE_BITS + 2);

const REVERSED_BYTES = new Uint8Array(256);
for (let byte = 1; byte < 256; byte++)
  REVERSED_BYTES[byte] = (REVERSED_BYTES[byte >> 1] >> 1) | ((byte & 1) << 7);

/** Fills `sorted` with all symbols, the rarest first. Returns how many of them never occur. */
function sortByCount(counts: Int32Array): number {
  bucketStarts.fill(0);
  for (let symbol = 0; symbol < counts.length; symbol++)
    bucketStarts[Math.min(counts[symbol], FREQUENT) + 1]++;
  const unused = bucketStarts[1];
  for (let bucket = 1; bucket <= FREQUENT; bucket++) bucketStarts[bucket] += bucketStarts[bucket - 1];
  const firstFrequent = bucketStarts[FREQUENT];
  for (let symbol = 0; symbol < counts.length; symbol++) {
    const count = counts[symbol];
    let at = bucketStarts[Math.min(count, FREQUENT)]++;
    for (; at > firstFrequent && counts[sorted[at - 1]] > count; at--) sorted[at] = sorted[at - 1];
    sorted[at] = symbol;
  }
  return unused;
}

/** Joins the two lightest nodes until one is left. Inner nodes are made in order of weight, so no heap is needed. */
function measureDepths(leafCount: number): void {
  const root = 2 * leafCount - 2;
  let leaf = 0;
  let inner = leafCount;
  for (let node = leafCount; node <= root; node++) {
    weights[node] = 0;
    for (let child = 0; child < 2; child++) {
      const takesLeaf = leaf < leafCount && (inner === node || weights[leaf] <= weights[inner]);
      const lightest = takesLeaf ? leaf++ : inner++;
      weights[node] += weights[lightest];
      parents[lightest] = node;
    }
  }
  depths[root] = 0;
  for (let node = root - 1; node >= 0; node--) depths[node] = depths[parents[node]] + 1;
}

/** By symbol: how often it occurs, the length of its code, and the code in the order that it is written. */
export interface Symbols {
  readonly counts: Int32Array;
  readonly lengths: Uint8Array;
  readonly codes: Uint16Array;
}

export function newSymbols(count: number): Symbols {
  return { counts: new Int32Array(count), lengths: new Uint8Array(count), codes: new Uint16Array(count) };
}

export class HuffmanCode implements Symbols {
  readonly counts: Int32Array;
  readonly lengths: Uint8Array;
  readonly codes: Uint16Array;

  /** The code of the symbols from `start` up to `end` of these tables, which it shares. */
  constructor({ counts, lengths, codes }: Symbols, start = 0, end: number = counts.length) {
    this.counts = counts.subarray(start, end);
    this.lengths = lengths.subarray(start, end);
    this.codes = codes.subarray(start, end);
  }

  /** Chooses the lengths that suit the counts. */
  fit(maxBits: number): void {
    const { counts, lengths } = this;
    // Decoders want a complete code, which takes two symbols.
    const first = Math.min(sortByCount(counts), counts.length - 2);
    const used = counts.length - first;
    // The rarest symbol lies deepest. If that is too deep, evening out the counts flattens the tree.
    let shift = 0;
    do {
      for (let leaf = 0; leaf < used; leaf++)
        weights[leaf] = Math.max(1, counts[sorted[first + leaf]] >> shift);
      measureDepths(used);
      shift++;
    } while (depths[0] > maxBits);
    lengths.fill(0);
    for (let leaf = 0; leaf < used; leaf++) lengths[sorted[first + leaf]] = depths[leaf];
  }

  /** Gives the symbols the canonical codes of their lengths. */
  assignCodes(): void {
    const { lengths, codes } = this;
    nextCodes.fill(0);
    for (let symbol = 0; symbol < lengths.length; symbol++) nextCodes[lengths[symbol] + 1]++;
    nextCodes[1] = 0;
    for (let bits = 2; bits <= MAX_CODE_BITS; bits++)
      nextCodes[bits] = (nextCodes[bits - 1] + nextCodes[bits]) << 1;
    for (let symbol = 0; symbol < lengths.length; symbol++) {
      const bits = lengths[symbol];
      if (bits === 0) continue;
      const code = nextCodes[bits]++;
      codes[symbol] = ((REVERSED_BYTES[code & 0xff] << 8) | REVERSED_BYTES[code >> 8]) >> (16 - bits);
    }
  }
}

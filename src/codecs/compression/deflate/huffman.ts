// Huffman codes for deflate. A code is built for every few KiB, so all its memory is reused.
import { LITERAL_SYMBOLS, MAX_CODE_BITS } from './layout.js';

/** A count and a symbol share one number, so that sorting those orders the symbols by count. */
const SYMBOL_BITS = 9;
const SYMBOL_MASK = (1 << SYMBOL_BITS) - 1;

const sorted = new Int32Array(LITERAL_SYMBOLS);
// By node of the tree: first the leaves in the order of `sorted`, then the inner nodes as they are made.
const weights = new Int32Array(2 * LITERAL_SYMBOLS);
const parents = new Int32Array(2 * LITERAL_SYMBOLS);
const depths = new Int32Array(2 * LITERAL_SYMBOLS);
const nextCodes = new Int32Array(MAX_CODE_BITS + 2);

const REVERSED_BYTES = new Uint8Array(256);
for (let byte = 1; byte < 256; byte++)
  REVERSED_BYTES[byte] = (REVERSED_BYTES[byte >> 1] >> 1) | ((byte & 1) << 7);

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

export class HuffmanCode {
  /** By symbol: how often it occurs, the length of its code, and the code in the order that it is written. */
  readonly counts: Int32Array;
  readonly lengths: Uint8Array;
  readonly codes: Uint16Array;

  constructor(symbolCount: number) {
    this.counts = new Int32Array(symbolCount);
    this.lengths = new Uint8Array(symbolCount);
    this.codes = new Uint16Array(symbolCount);
  }

  /** Chooses the lengths that suit the counts. */
  fit(maxBits: number): void {
    const { counts, lengths } = this;
    let used = 0;
    for (let symbol = 0; symbol < counts.length; symbol++)
      if (counts[symbol] > 0) sorted[used++] = (counts[symbol] << SYMBOL_BITS) | symbol;
    // Decoders want a complete code, which takes two symbols.
    for (let symbol = 0; used < 2; symbol++) if (counts[symbol] === 0) sorted[used++] = symbol;
    sorted.subarray(0, used).sort();
    // The rarest symbol lies deepest. If that is too deep, evening out the counts flattens the tree.
    let shift = 0;
    do {
      for (let leaf = 0; leaf < used; leaf++)
        weights[leaf] = Math.max(1, sorted[leaf] >> (SYMBOL_BITS + shift));
      measureDepths(used);
      shift++;
    } while (depths[0] > maxBits);
    lengths.fill(0);
    for (let leaf = 0; leaf < used; leaf++) lengths[sorted[leaf] & SYMBOL_MASK] = depths[leaf];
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

  /** How many bits the symbols that `counts` counts take in this code. */
  cost(counts: Int32Array = this.counts): number {
    let bits = 0;
    for (let symbol = 0; symbol < counts.length; symbol++) bits += counts[symbol] * this.lengths[symbol];
    return bits;
  }
}

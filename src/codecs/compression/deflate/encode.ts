// Raw deflate for blocks of up to 4 KiB with a window of 2 KiB, as UBIFS stores them.
//
// zlib spends much of its time on such blocks in setting up and in sliding its window. This encoder does neither, so it
// is quicker than Node's native one, and it writes the same bytes on every host. The output is a single deflate block.
import { copyOf } from '../../../base/bytes.js';
import { HuffmanCode, newSymbols, type Symbols } from './huffman.js';
import {
  BLOCK_TYPE,
  DISTANCE_SYMBOLS,
  distanceExtraBits,
  END_OF_BLOCK,
  FIRST_LENGTH_SYMBOL,
  FIXED_DISTANCE_BITS,
  fixedLiteralBits,
  HEADER,
  HEADER_ORDER,
  LENGTH_EXTRA_BITS,
  LITERAL_SYMBOLS,
  MAX_CODE_BITS,
  MAX_HEADER_CODE_BITS,
  MAX_MATCH,
  MAX_MATCH_SYMBOL,
  MIN_MATCH,
  RUNS,
} from './layout.js';
import { DISTANCE_TOKENS, LENGTH_TOKENS, MAX_INPUT, tokenize, WINDOW } from './matches.js';

/** The distances' symbols follow the others' in the same tables. */
const ALL_SYMBOLS = LITERAL_SYMBOLS + DISTANCE_SYMBOLS;
const TOKENS = DISTANCE_TOKENS + WINDOW + 1;

/** By token: its symbol, and the value and the width of the bits that follow the symbol. */
const symbolOf = new Uint16Array(TOKENS);
const extraOf = new Uint16Array(TOKENS);
const extraBitsOf = new Uint8Array(TOKENS);

function mapTokens(
  first: number,
  last: number,
  firstSymbol: number,
  widthOf: (index: number) => number,
): void {
  for (let token = first, index = 0; token <= last; index++) {
    const bits = widthOf(index);
    for (let extra = 0; extra < 1 << bits && token <= last; extra++, token++) {
      symbolOf[token] = firstSymbol + index;
      extraOf[token] = extra;
      extraBitsOf[token] = bits;
    }
  }
}

function mapAllTokens(): void {
  const longest = LENGTH_TOKENS + MAX_MATCH;
  mapTokens(0, END_OF_BLOCK, 0, () => 0);
  mapTokens(LENGTH_TOKENS + MIN_MATCH, longest - 1, FIRST_LENGTH_SYMBOL, (index) => LENGTH_EXTRA_BITS[index]);
  mapTokens(longest, longest, MAX_MATCH_SYMBOL, () => 0);
  mapTokens(DISTANCE_TOKENS + 1, DISTANCE_TOKENS + WINDOW, LITERAL_SYMBOLS, distanceExtraBits);
}

function fixedCodes(): Symbols {
  const fixed = newSymbols(ALL_SYMBOLS);
  fixed.lengths.fill(FIXED_DISTANCE_BITS);
  for (let symbol = 0; symbol < LITERAL_SYMBOLS; symbol++) fixed.lengths[symbol] = fixedLiteralBits(symbol);
  new HuffmanCode(fixed, 0, LITERAL_SYMBOLS).assignCodes();
  new HuffmanCode(fixed, LITERAL_SYMBOLS).assignCodes();
  return fixed;
}

/** How many bits the symbols take with codes of these lengths. */
function costOf(counts: Int32Array, lengths: Uint8Array): number {
  let bits = 0;
  for (let symbol = 0; symbol < ALL_SYMBOLS; symbol++) bits += counts[symbol] * lengths[symbol];
  return bits;
}

/** How many of these lengths the header must list, since those that it leaves out at the end are 0. */
function listedCount(lengths: ArrayLike<number>, least: number): number {
  let count = lengths.length;
  while (count > least && lengths[count - 1] === 0) count--;
  return count;
}

const BLOCK_HEADER_BITS = 3;

class Encoder {
  private readonly fixed = fixedCodes();
  private readonly dynamic = newSymbols(ALL_SYMBOLS);
  private readonly literals = new HuffmanCode(this.dynamic, 0, LITERAL_SYMBOLS);
  private readonly distances = new HuffmanCode(this.dynamic, LITERAL_SYMBOLS);
  private readonly header = new HuffmanCode(newSymbols(HEADER_ORDER.length));
  private readonly tokens = new Uint16Array(MAX_INPUT + 1);
  private tokenCount = 0;
  /** The header's symbols, each followed by the value and the width of its extra bits. */
  private readonly runs = new Uint8Array(3 * ALL_SYMBOLS);
  private runsEnd = 0;
  /** No token takes two bytes for each of its input's. */
  private readonly output = new Uint8Array(2 * MAX_INPUT);
  private readonly view = new DataView(this.output.buffer);
  private bitCount = 0;
  /** The bits of the last byte, which is not yet full. */
  private pending = 0;

  constructor() {
    mapAllTokens();
  }

  encode(input: Uint8Array, limit: number): Uint8Array | undefined {
    const { literals, distances, fixed, dynamic } = this;
    this.tokenCount = tokenize(input, this.tokens);
    this.countSymbols();
    literals.fit(MAX_CODE_BITS);
    distances.fit(MAX_CODE_BITS);
    this.start(BLOCK_TYPE.dynamic);
    this.putHeader();
    const dynamicBits = this.bitCount + costOf(dynamic.counts, dynamic.lengths);
    const fixedBits = BLOCK_HEADER_BITS + costOf(dynamic.counts, fixed.lengths);
    if (Math.min(dynamicBits, fixedBits) > 8 * limit) return undefined;
    if (fixedBits <= dynamicBits) {
      this.start(BLOCK_TYPE.fixed);
      this.putTokens(fixed);
    } else {
      literals.assignCodes();
      distances.assignCodes();
      this.putTokens(dynamic);
    }
    const length = Math.ceil(this.bitCount / 8);
    return length > limit ? undefined : copyOf(this.output.subarray(0, length));
  }

  private countSymbols(): void {
    const { tokens, tokenCount } = this;
    const counts = this.dynamic.counts.fill(0);
    for (let index = 0; index < tokenCount; index++) counts[symbolOf[tokens[index]]]++;
  }

  /** The first bit says that this block is the last. */
  private start(type: number): void {
    this.bitCount = 0;
    this.pending = 0;
    this.put((type << 1) | 1, BLOCK_HEADER_BITS);
  }

  /** Up to 24 bits. */
  private put(value: number, bits: number): void {
    const used = this.bitCount & 7;
    const word = this.pending | (value << used);
    this.view.setInt32(this.bitCount >> 3, word, true);
    this.pending = word >> ((used + bits) & ~7);
    this.bitCount += bits;
  }

  private addRun(symbol: number, extra: number, extraBits: number): void {
    this.header.counts[symbol]++;
    this.runs[this.runsEnd++] = symbol;
    this.runs[this.runsEnd++] = extra;
    this.runs[this.runsEnd++] = extraBits;
  }

  private findRuns(lengths: Uint8Array, count: number): void {
    for (let at = 0; at < count; ) {
      const length = lengths[at];
      let same = 1;
      while (at + same < count && lengths[at + same] === length) same++;
      const zeros = same < RUNS.manyZeros.least ? RUNS.fewZeros : RUNS.manyZeros;
      const run = length === 0 ? zeros : RUNS.repeat;
      if (same >= run.least && (length === 0 || (at > 0 && lengths[at - 1] === length))) {
        const taken = Math.min(same, run.most);
        this.addRun(run.symbol, taken - run.least, run.extraBits);
        at += taken;
      } else {
        this.addRun(length, 0, 0);
        at++;
      }
    }
  }

  private putHeader(): void {
    const { literals, distances, header, runs } = this;
    const literalCount = listedCount(literals.lengths, FIRST_LENGTH_SYMBOL);
    const distanceCount = listedCount(distances.lengths, HEADER.leastDistances);
    header.counts.fill(0);
    this.runsEnd = 0;
    this.findRuns(literals.lengths, literalCount);
    this.findRuns(distances.lengths, distanceCount);
    header.fit(MAX_HEADER_CODE_BITS);
    header.assignCodes();
    const ordered = HEADER_ORDER.map((symbol) => header.lengths[symbol]);
    const orderCount = listedCount(ordered, HEADER.leastOrder);

    this.put(literalCount - FIRST_LENGTH_SYMBOL, HEADER.countBits);
    this.put(distanceCount - HEADER.leastDistances, HEADER.countBits);
    this.put(orderCount - HEADER.leastOrder, HEADER.orderBits);
    for (let index = 0; index < orderCount; index++) this.put(ordered[index], HEADER.lengthBits);
    for (let at = 0; at < this.runsEnd; at += 3) {
      this.put(header.codes[runs[at]], header.lengths[runs[at]]);
      this.put(runs[at + 1], runs[at + 2]);
    }
  }

  /** The hot loop, so it does what `put` does with its state in local variables. */
  private putTokens({ codes, lengths }: Symbols): void {
    const { tokens, tokenCount, view } = this;
    let { bitCount, pending } = this;
    for (let index = 0; index < tokenCount; index++) {
      const token = tokens[index];
      const symbol = symbolOf[token];
      const bits = lengths[symbol] + extraBitsOf[token];
      const used = bitCount & 7;
      const word = pending | ((codes[symbol] | (extraOf[token] << lengths[symbol])) << used);
      view.setInt32(bitCount >> 3, word, true);
      pending = word >> ((used + bits) & ~7);
      bitCount += bits;
    }
    this.bitCount = bitCount;
  }
}

/** Made on first use, since its tables would slow the start of every command. */
let encoder: Encoder | undefined;

/** The packed form of up to 4 KiB, or undefined if it would take more than `limit` bytes. */
export function deflateBlock(input: Uint8Array, limit: number): Uint8Array | undefined {
  encoder ??= new Encoder();
  return encoder.encode(input, limit);
}

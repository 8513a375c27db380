// Raw deflate for blocks of up to 4 KiB with a window of 2 KiB, as UBIFS stores them.
//
// zlib spends much of its time on such blocks in setting up and in sliding its window. This encoder does neither, so it
// is quicker than Node's native one, and it writes the same bytes on every host. The output is a single deflate block.
import { copyOf } from '../../../base/bytes.js';
import { HuffmanCode } from './huffman.js';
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
import { DISTANCE_SHIFT, lengthOf, MAX_INPUT, tokenize, WINDOW } from './matches.js';

/** By length or distance: its symbol, and the bits that follow the symbol. */
function symbolTable(
  first: number,
  last: number,
  firstSymbol: number,
  extraBitsOf: (index: number) => number,
) {
  const symbols = new Uint16Array(last + 1);
  const extras = new Uint16Array(last + 1);
  const extraBits = new Uint8Array(last + 1);
  for (let value = first, index = 0; value <= last; index++) {
    const bits = extraBitsOf(index);
    for (let extra = 0; extra < 1 << bits && value <= last; extra++, value++) {
      symbols[value] = firstSymbol + index;
      extras[value] = extra;
      extraBits[value] = bits;
    }
  }
  return { symbols, extras, extraBits };
}

function fixedCode(symbolCount: number, bitsOf: (symbol: number) => number): HuffmanCode {
  const code = new HuffmanCode(symbolCount);
  for (let symbol = 0; symbol < symbolCount; symbol++) code.lengths[symbol] = bitsOf(symbol);
  code.assignCodes();
  return code;
}

/** How many of these lengths the header must list, since those that it leaves out at the end are 0. */
function listedCount(lengths: ArrayLike<number>, least: number): number {
  let count = lengths.length;
  while (count > least && lengths[count - 1] === 0) count--;
  return count;
}

const BLOCK_HEADER_BITS = 3;

class Encoder {
  private readonly byLength = symbolTable(
    MIN_MATCH,
    MAX_MATCH,
    FIRST_LENGTH_SYMBOL,
    (index) => LENGTH_EXTRA_BITS[index],
  );
  private readonly byDistance = symbolTable(1, WINDOW, 0, distanceExtraBits);
  private readonly fixedLiterals = fixedCode(LITERAL_SYMBOLS, fixedLiteralBits);
  private readonly fixedDistances = fixedCode(DISTANCE_SYMBOLS, () => FIXED_DISTANCE_BITS);
  private readonly literals = new HuffmanCode(LITERAL_SYMBOLS);
  private readonly distances = new HuffmanCode(DISTANCE_SYMBOLS);
  private readonly header = new HuffmanCode(HEADER_ORDER.length);
  private readonly tokens = new Int32Array(MAX_INPUT);
  private tokenCount = 0;
  /** The header's symbols, each followed by the value and the width of its extra bits. */
  private readonly runs = new Uint8Array(3 * (LITERAL_SYMBOLS + DISTANCE_SYMBOLS));
  private runsEnd = 0;
  /** No token takes two bytes for each of its input's. */
  private readonly output = new Uint8Array(2 * MAX_INPUT);
  private readonly view = new DataView(this.output.buffer);
  private bitCount = 0;
  /** The bits of the last byte, which is not yet full. */
  private pending = 0;

  constructor() {
    this.byLength.symbols[MAX_MATCH] = MAX_MATCH_SYMBOL;
    this.byLength.extras[MAX_MATCH] = 0;
    this.byLength.extraBits[MAX_MATCH] = 0;
  }

  encode(input: Uint8Array, limit: number): Uint8Array | undefined {
    const { literals, distances, fixedLiterals, fixedDistances } = this;
    this.tokenCount = tokenize(input, this.tokens);
    this.countSymbols();
    literals.fit(MAX_CODE_BITS);
    distances.fit(MAX_CODE_BITS);
    this.start(BLOCK_TYPE.dynamic);
    this.putHeader();
    const dynamicBits = this.bitCount + literals.cost() + distances.cost();
    const fixedBits =
      BLOCK_HEADER_BITS + fixedLiterals.cost(literals.counts) + fixedDistances.cost(distances.counts);
    if (Math.min(dynamicBits, fixedBits) > 8 * limit) return undefined;
    if (fixedBits <= dynamicBits) {
      this.start(BLOCK_TYPE.fixed);
      this.putTokens(fixedLiterals, fixedDistances);
    } else {
      literals.assignCodes();
      distances.assignCodes();
      this.putTokens(literals, distances);
    }
    const length = Math.ceil(this.bitCount / 8);
    return length > limit ? undefined : copyOf(this.output.subarray(0, length));
  }

  private countSymbols(): void {
    const { tokens, tokenCount, byLength, byDistance } = this;
    const literalCounts = this.literals.counts.fill(0);
    const distanceCounts = this.distances.counts.fill(0);
    for (let index = 0; index < tokenCount; index++) {
      const token = tokens[index];
      if (token < END_OF_BLOCK) literalCounts[token]++;
      else {
        literalCounts[byLength.symbols[lengthOf(token)]]++;
        distanceCounts[byDistance.symbols[token >> DISTANCE_SHIFT]]++;
      }
    }
    literalCounts[END_OF_BLOCK] = 1;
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
    for (let at = 0; at < this.runsEnd; at += 3) this.putSymbol(header, runs[at], runs[at + 1], runs[at + 2]);
  }

  private putSymbol({ codes, lengths }: HuffmanCode, symbol: number, extra: number, extraBits: number): void {
    this.put(codes[symbol] | (extra << lengths[symbol]), lengths[symbol] + extraBits);
  }

  private putTokens(literals: HuffmanCode, distances: HuffmanCode): void {
    const { tokens, tokenCount, byLength, byDistance } = this;
    const { codes, lengths } = literals;
    for (let index = 0; index < tokenCount; index++) {
      const token = tokens[index];
      if (token < END_OF_BLOCK) {
        this.put(codes[token], lengths[token]);
        continue;
      }
      const length = lengthOf(token);
      const distance = token >> DISTANCE_SHIFT;
      this.putSymbol(literals, byLength.symbols[length], byLength.extras[length], byLength.extraBits[length]);
      this.putSymbol(
        distances,
        byDistance.symbols[distance],
        byDistance.extras[distance],
        byDistance.extraBits[distance],
      );
    }
    this.put(codes[END_OF_BLOCK], lengths[END_OF_BLOCK]);
  }
}

/** Made on first use, since its tables would slow the start of every command. */
let encoder: Encoder | undefined;

/** The packed form of up to 4 KiB, or undefined if it would take more than `limit` bytes. */
export function deflateBlock(input: Uint8Array, limit: number): Uint8Array | undefined {
  encoder ??= new Encoder();
  return encoder.encode(input, limit);
}

// Finite State Entropy: each state names a symbol, and says how to read the next state.
import { type BackwardBits, bitsAt, damagedBlock, highestBit, type Input } from './input.js';
import { ACCURACY_BITS, FIELD_BITS, FIELD_MASK, MIN_ACCURACY, RARE } from './layout.js';

export class FseTable {
  /** How many bits a state has. */
  readonly accuracy: number;
  readonly symbols: Uint8Array;
  private readonly widths: Uint8Array;
  private readonly bases: Uint16Array;

  /** `counts` says how many states each symbol has, and adds up to all of them. */
  constructor(accuracy: number, counts: readonly number[]) {
    const size = 1 << accuracy;
    this.accuracy = accuracy;
    this.symbols = spread(size, counts);
    this.widths = new Uint8Array(size);
    this.bases = new Uint16Array(size);
    const ranks = counts.map(Math.abs);
    for (let state = 0; state < size; state++) {
      const rank = ranks[this.symbols[state]]++;
      this.widths[state] = accuracy - highestBit(rank);
      this.bases[state] = (rank << this.widths[state]) - size;
    }
  }

  next(state: number, bits: BackwardBits): number {
    return this.bases[state] + bits.read(this.widths[state]);
  }
}

/** Rare symbols take the last states, and the others are scattered over the rest. */
function spread(size: number, counts: readonly number[]): Uint8Array {
  const symbols = new Uint8Array(size);
  const step = (size >> 1) + (size >> 3) + 3;
  let end = size;
  let state = 0;
  counts.forEach((count, symbol) => {
    if (count === RARE) symbols[--end] = symbol;
  });
  counts.forEach((count, symbol) => {
    for (let left = count; left > 0; left--) {
      symbols[state] = symbol;
      do state = (state + step) & (size - 1);
      while (state >= end);
    }
  });
  return symbols;
}

export function readFseTable(input: Input, maxAccuracy: number, symbolCount: number): FseTable {
  const { rest } = input;
  let position = 0;
  const read = (count: number): number => {
    position += count;
    return bitsAt(rest, position - count, count);
  };
  const accuracy = MIN_ACCURACY + read(ACCURACY_BITS);
  if (accuracy > maxAccuracy) throw damagedBlock();
  const counts: number[] = [];
  for (let left = 1 << accuracy; left > 0; ) {
    // The value is at most `left + 1`, and the codes that this leaves spare make low values a bit shorter.
    const width = highestBit(left + 1);
    const spare = (2 << width) - 2 - left;
    let value = read(width);
    if (value >= spare && read(1) === 1) value += (1 << width) - spare;
    const count = value - 1;
    counts.push(count);
    left -= Math.abs(count);
    for (let zeros = FIELD_MASK; count === 0 && zeros === FIELD_MASK && counts.length <= symbolCount; ) {
      zeros = read(FIELD_BITS);
      for (let added = 0; added < zeros; added++) counts.push(0);
    }
    if (counts.length > symbolCount) throw damagedBlock();
  }
  input.take(Math.ceil(position / 8));
  return new FseTable(accuracy, counts);
}

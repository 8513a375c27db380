import { MIB } from '../../base/numbers.js';

/** The number of bytes that are hashed, and so the shortest match that is found. */
export const MIN_FOUND_LENGTH = 3;

const MAX_WINDOW = MIB;
const MIN_HASH_BITS = 8;
const MAX_HASH_BITS = 16;
const HASH_MULTIPLIER = 0x9e3779b1 | 0;
const NO_POSITION = -1;

// Shared, because allocating them costs more than searching a page. One finder is in use at a time.
const newestByHash = new Int32Array(1 << MAX_HASH_BITS);
let sharedChain = new Int32Array(0);

/** How many bytes from `at`, up to `maxLength`, repeat those `distance` before them. */
export function matchLength(input: Uint8Array, at: number, distance: number, maxLength: number): number {
  const from = at - distance;
  let length = 0;
  while (length < maxLength && input[from + length] === input[at + length]) length++;
  return length;
}

const bitLength = (value: number): number => 32 - Math.clz32(value);

/**
 * Finds repeats in one input by hash chains.
 *
 * Each position is filed under a hash of the three bytes that start there. `newestByHash` holds the latest position for
 * each hash, and `chain` links every position to the previous one with the same hash. To find a match we walk that
 * chain from near to far, for a limited number of candidates, and compare the bytes, since different bytes can share
 * a hash. All finders share the tables, so making a new finder invalidates the previous one.
 */
export class MatchFinder {
  /** How far back the match that `longestAt` last reported starts. */
  distance = 0;
  private readonly input: Uint8Array;
  private readonly window: number;
  private readonly maxCandidates: number;
  private readonly hashShift: number;
  /** For each position in the window, the one before it with the same hash. */
  private readonly chain: Int32Array;
  private readonly chainMask: number;
  private indexed = 0;

  constructor(input: Uint8Array, maxDistance: number, maxCandidates: number) {
    this.input = input;
    this.window = Math.min(maxDistance, input.length, MAX_WINDOW);
    this.maxCandidates = maxCandidates;

    const windowBits = bitLength(this.window);
    const hashBits = Math.min(Math.max(windowBits, MIN_HASH_BITS), MAX_HASH_BITS);
    this.hashShift = 32 - hashBits;
    newestByHash.fill(NO_POSITION, 0, 1 << hashBits);

    // The chain needs no clearing: a link is always written before it can be reached.
    if (sharedChain.length < 1 << windowBits) sharedChain = new Int32Array(1 << windowBits);
    this.chain = sharedChain;
    this.chainMask = (1 << windowBits) - 1;
  }

  /** The length of the longest match found at `at`, or 0. Each call must ask about a later position. */
  longestAt(at: number, maxLength: number): number {
    const { input, chain, chainMask } = this;
    const longestPossible = Math.min(maxLength, input.length - at);
    if (longestPossible < MIN_FOUND_LENGTH) return 0;
    this.indexThrough(at);

    const oldest = Math.max(at - this.window, 0);
    let best = MIN_FOUND_LENGTH - 1;
    let candidate = chain[at & chainMask];
    for (let tries = this.maxCandidates; tries > 0 && candidate >= oldest; tries--) {
      // A candidate that differs at this byte cannot beat the best match so far.
      if (input[candidate + best] === input[at + best]) {
        const length = matchLength(input, at, at - candidate, longestPossible);
        if (length > best) {
          best = length;
          this.distance = at - candidate;
          if (length === longestPossible) break;
        }
      }
      candidate = chain[candidate & chainMask];
    }
    return best < MIN_FOUND_LENGTH ? 0 : best;
  }

  private indexThrough(last: number): void {
    const { input, chain, chainMask, hashShift } = this;
    for (let at = this.indexed; at <= last; at++) {
      const prefix = input[at] | (input[at + 1] << 8) | (input[at + 2] << 16);
      const hash = Math.imul(prefix, HASH_MULTIPLIER) >>> hashShift;
      chain[at & chainMask] = newestByHash[hash];
      newestByHash[hash] = at;
    }
    this.indexed = last + 1;
  }
}

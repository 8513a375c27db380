/**
 * What the LZMA encoder and decoder must agree on: the contexts of all bits, and the history that
 * selects among them. A stream is a series of packets: a literal, a match with a new distance, a
 * repeat (a match at one of the last four distances), or a short repeat (one byte at the last distance).
 */
import { type LzmaProperties, MAX_POSITION_BITS } from './properties.js';
import { EVEN_ODDS } from './range-coder.js';

export const RECENT_DISTANCES = 4;

// A length falls in the low, middle or high band. The first two have a tree for each position state.
export const MIN_LENGTH = 2;
export const SHORT_BAND_BITS = 3;
const SHORT_BAND_SIZE = 1 << SHORT_BAND_BITS;
export const HIGH_BAND_BITS = 8;
export const MIDDLE_BAND_START = MIN_LENGTH + SHORT_BAND_SIZE;
export const HIGH_BAND_START = MIDDLE_BAND_START + SHORT_BAND_SIZE;
export const MAX_LENGTH = HIGH_BAND_START + (1 << HIGH_BAND_BITS) - 1;

// Offsets among the contexts of one kind of length.
export const IS_ABOVE_LOW_BAND = 0;
export const IS_HIGH_BAND = 1;
export const LOW_BAND = 2;
export const MIDDLE_BAND = LOW_BAND + (SHORT_BAND_SIZE << MAX_POSITION_BITS);
export const HIGH_BAND = MIDDLE_BAND + (SHORT_BAND_SIZE << MAX_POSITION_BITS);
const LENGTH_CONTEXTS = HIGH_BAND + (1 << HIGH_BAND_BITS);

// A distance less one is coded as a slot, which gives its top two bits and their place, and a footer.
export const SLOT_BITS = 6;
export const FIRST_SLOT_WITH_FOOTER = 4;
/** From here on only the lowest `ALIGN_BITS` of a footer have contexts. */
export const FIRST_SLOT_WITH_PLAIN_BITS = 14;
export const ALIGN_BITS = 4;
const SLOT_TREES = 4;
const FOOTER_CONTEXTS = 1 << (FIRST_SLOT_WITH_PLAIN_BITS / 2);

/** One tree for plain literals, and two for those still agreeing with the byte at the last distance. */
export const LITERAL_TREE_SIZE = 0x100;
const LITERAL_CONTEXTS = 3 * LITERAL_TREE_SIZE;

// The state sums up the kinds of the last few packets.
const STATES = 12;
const STATES_ENDING_IN_LITERAL = 7;
const STATE_AFTER_LITERAL = Uint8Array.of(0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 4, 5);
const STATE_AFTER_MATCH = Uint8Array.of(7, 7, 7, 7, 7, 7, 7, 10, 10, 10, 10, 10);
const STATE_AFTER_REPEAT = Uint8Array.of(8, 8, 8, 8, 8, 8, 8, 11, 11, 11, 11, 11);
const STATE_AFTER_SHORT_REPEAT = Uint8Array.of(9, 9, 9, 9, 9, 9, 9, 11, 11, 11, 11, 11);

// Where each group of contexts starts in the table of probabilities.
const IS_NOT_LITERAL = 0;
const IS_LONG_REPEAT = IS_NOT_LITERAL + (STATES << MAX_POSITION_BITS);
const IS_REPEAT = IS_LONG_REPEAT + (STATES << MAX_POSITION_BITS);
const IS_OLDER = IS_REPEAT + STATES;
const SLOTS = IS_OLDER + STATES * (RECENT_DISTANCES - 1);
const FOOTERS = SLOTS + (SLOT_TREES << SLOT_BITS);
export const ALIGN_TREE = FOOTERS + FOOTER_CONTEXTS;
export const MATCH_LENGTHS = ALIGN_TREE + (1 << ALIGN_BITS);
export const REPEAT_LENGTHS = MATCH_LENGTHS + LENGTH_CONTEXTS;
const LITERALS = REPEAT_LENGTHS + LENGTH_CONTEXTS;

export function slotTree(length: number): number {
  return SLOTS + (Math.min(length - MIN_LENGTH, SLOT_TREES - 1) << SLOT_BITS);
}

export function slotOf(offset: number): number {
  if (offset < FIRST_SLOT_WITH_FOOTER) return offset;
  const topBit = 31 - Math.clz32(offset);
  return 2 * topBit + ((offset >>> (topBit - 1)) & 1);
}

export function footerBits(slot: number): number {
  return (slot >> 1) - 1;
}

export function slotStart(slot: number): number {
  return ((2 | (slot & 1)) << footerBits(slot)) >>> 0;
}

/** A slot has as many offsets as its tree has nodes, so trees placed by offset cannot overlap. */
export function footerTree(slot: number): number {
  return FOOTERS + slotStart(slot);
}

// Shared, to spare an allocation for each page. One model is in use at a time.
let sharedProbabilities = new Uint16Array(0);

export class Model {
  readonly probabilities: Uint16Array;
  /** The newest first. */
  readonly distances = new Uint32Array(RECENT_DISTANCES).fill(1);
  private state = 0;
  private readonly contextBits: number;
  private readonly literalPositionMask: number;
  private readonly positionMask: number;

  constructor({ lc, lp, pb }: LzmaProperties) {
    const contexts = LITERALS + (LITERAL_CONTEXTS << (lc + lp));
    if (sharedProbabilities.length < contexts) sharedProbabilities = new Uint16Array(contexts);
    this.probabilities = sharedProbabilities.fill(EVEN_ODDS, 0, contexts);
    this.contextBits = lc;
    this.literalPositionMask = (1 << lp) - 1;
    this.positionMask = (1 << pb) - 1;
  }

  get followsLiteral(): boolean {
    return this.state < STATES_ENDING_IN_LITERAL;
  }

  isNotLiteralContext(at: number): number {
    return IS_NOT_LITERAL + (this.state << MAX_POSITION_BITS) + (at & this.positionMask);
  }

  isRepeatContext(): number {
    return IS_REPEAT + this.state;
  }

  /** For the bit that says whether a repeat uses a distance older than the one at `rank`. */
  isOlderContext(rank: number): number {
    return IS_OLDER + rank * STATES + this.state;
  }

  isLongRepeatContext(at: number): number {
    return IS_LONG_REPEAT + (this.state << MAX_POSITION_BITS) + (at & this.positionMask);
  }

  shortBandTree(band: number, at: number): number {
    return band + ((at & this.positionMask) << SHORT_BAND_BITS);
  }

  literalTrees(data: Uint8Array, at: number): number {
    const previous = at > 0 ? data[at - 1] : 0;
    const group =
      ((at & this.literalPositionMask) << this.contextBits) + (previous >> (8 - this.contextBits));
    return LITERALS + group * LITERAL_CONTEXTS;
  }

  noteLiteral(): void {
    this.state = STATE_AFTER_LITERAL[this.state];
  }

  noteShortRepeat(): void {
    this.state = STATE_AFTER_SHORT_REPEAT[this.state];
  }

  noteRepeat(rank: number): void {
    this.makeNewest(this.distances[rank], rank);
    this.state = STATE_AFTER_REPEAT[this.state];
  }

  noteMatch(distance: number): void {
    this.makeNewest(distance, RECENT_DISTANCES - 1);
    this.state = STATE_AFTER_MATCH[this.state];
  }

  private makeNewest(distance: number, droppedRank: number): void {
    for (let rank = droppedRank; rank > 0; rank--) this.distances[rank] = this.distances[rank - 1];
    this.distances[0] = distance;
  }
}

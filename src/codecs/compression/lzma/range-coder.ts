// LZMA's binary arithmetic coder. The whole stream is one long number, and the coder keeps an interval that holds it:
// `range` wide, starting at `low`. Each bit splits the interval in proportion to the odds of a 0 and keeps its own part,
// so a likely bit narrows it only a little and costs far less than one bit of output. Whenever the range falls below
// 2^24, one byte is shifted out, or in the decoder shifted in. The decoder keeps `code`, the number's distance from
// `low`, and sees which part it lies in. Both sides adapt the odds after every bit in the same way, and so stay in step.
import { copyOf } from '../../../base/bytes.js';
import { borrowScratch } from '../scratch.js';
import { corruptData, ENDS_EARLY } from '../unpacking.js';
import { METHOD } from './properties.js';

const PROBABILITY_BITS = 11;
const CERTAIN = 1 << PROBABILITY_BITS;
export const EVEN_ODDS = CERTAIN / 2;
const ADAPTATION_SHIFT = 5;
/** Moving towards this, rounding as the move towards 0 does, adapts the odds after a 0. */
const ZERO_TARGET = CERTAIN - (1 << ADAPTATION_SHIFT) + 1;
const BYTE_TREE_SIZE = 0x100;
const TOP_BYTE_SHIFT = 24;
const WORD_BYTES = 4;

// The coders' unsigned 32-bit words are held as signed ones, which the runtime can keep as machine integers.
const FULL_RANGE = -1;
const isBelow = (a: number, b: number): boolean => a >>> 0 < b >>> 0;

/** A `context` is an index into the probabilities, each of which gives the odds of a 0. */
export class RangeEncoder {
  /** The first byte is always zero. */
  private written = 1;
  private readonly probabilities: Uint16Array;
  private output = borrowScratch(1);
  private low = 0;
  private range = FULL_RANGE;

  constructor(probabilities: Uint16Array) {
    this.probabilities = probabilities;
    this.output[0] = 0;
  }

  /** The length of the stream if it were finished now. */
  get length(): number {
    return this.written + WORD_BYTES;
  }

  bit(context: number, bit: number): void {
    const probability = this.probabilities[context];
    const bound = Math.imul(this.range >>> PROBABILITY_BITS, probability);
    if (bit === 0) {
      this.range = bound;
      this.probabilities[context] = probability + ((CERTAIN - probability) >> ADAPTATION_SHIFT);
    } else {
      this.raiseLow(bound);
      this.range = (this.range - bound) | 0;
      this.probabilities[context] = probability - (probability >> ADAPTATION_SHIFT);
    }
    if (this.range >>> TOP_BYTE_SHIFT === 0) this.shiftOut();
  }

  /** Bits from the top down, each in the context of those before it. */
  tree(base: number, bitCount: number, value: number): void {
    const path = value | (1 << bitCount);
    for (let shift = bitCount - 1; shift >= 0; shift--)
      this.bit(base + (path >> (shift + 1)), (path >> shift) & 1);
  }

  /** Like `tree`, from the bottom bit up. */
  reverseTree(base: number, bitCount: number, value: number): void {
    for (let shift = 0, node = 1; shift < bitCount; shift++) {
      const bit = (value >> shift) & 1;
      this.bit(base + node, bit);
      node = (node << 1) | bit;
    }
  }

  /** Bits from the top down, at fixed even odds. */
  plainBits(bitCount: number, value: number): void {
    for (let shift = bitCount - 1; shift >= 0; shift--) {
      this.range >>>= 1;
      if ((value >> shift) & 1) this.raiseLow(this.range);
      if (this.range >>> TOP_BYTE_SHIFT === 0) this.shiftOut();
    }
  }

  /** Writes all of `low`: the LZMA SDK sees the end of an unmarked stream only if its code ends at zero. */
  finish(): Uint8Array {
    for (let count = 0; count < WORD_BYTES; count++) this.shiftOut();
    return copyOf(this.output.subarray(0, this.written));
  }

  private raiseLow(amount: number): void {
    this.low = (this.low + amount) | 0;
    if (!isBelow(this.low, amount)) return;
    // `low` has overflowed: carry into the bytes already written.
    let at = this.written - 1;
    while (this.output[at] === 0xff) this.output[at--] = 0;
    this.output[at]++;
  }

  private shiftOut(): void {
    if (this.written === this.output.length) {
      const larger = new Uint8Array(2 * this.written);
      larger.set(this.output);
      this.output = larger;
    }
    this.output[this.written++] = this.low >>> TOP_BYTE_SHIFT;
    this.low <<= 8;
    this.range <<= 8;
  }
}

/** Reads what `RangeEncoder` writes, taking a byte only when a bit depends on it. */
export class RangeDecoder {
  private readonly probabilities: Uint16Array;
  private input: Uint8Array;
  private readonly nextPiece?: () => Uint8Array;
  private at = 0;
  private code = 0;
  private range = FULL_RANGE;

  /** `nextPiece` continues an input that is too long to be given at once. */
  constructor(probabilities: Uint16Array, input: Uint8Array, nextPiece?: () => Uint8Array) {
    this.nextPiece = nextPiece;
    this.probabilities = probabilities;
    this.input = input;
    if (this.readByte() !== 0) throw corruptData(METHOD, 'does not start with a zero byte');
    for (let count = 0; count < WORD_BYTES; count++) this.code = (this.code << 8) | this.readByte();
  }

  /** How many bytes of the input at hand have not been needed. */
  get unread(): number {
    return this.input.length - this.at;
  }

  bit(context: number): number {
    if (this.range >>> TOP_BYTE_SHIFT === 0) this.shiftIn();
    const probability = this.probabilities[context];
    const bound = Math.imul(this.range >>> PROBABILITY_BITS, probability);
    if (isBelow(this.code, bound)) {
      this.range = bound;
      this.probabilities[context] = probability + ((CERTAIN - probability) >> ADAPTATION_SHIFT);
      return 0;
    }
    this.code = (this.code - bound) | 0;
    this.range = (this.range - bound) | 0;
    this.probabilities[context] = probability - (probability >> ADAPTATION_SHIFT);
    return 1;
  }

  /**
   * Most of the time goes here, so `bit` is written out with its state in variables. The bits of a tree are hard for a
   * processor to predict, so a mask takes the place of the branch.
   */
  tree(base: number, bitCount: number): number {
    const { probabilities } = this;
    let { code, range } = this;
    let node = 1;
    for (let count = 0; count < bitCount; count++) {
      if (range >>> TOP_BYTE_SHIFT === 0) {
        code = (code << 8) | this.readByte();
        range <<= 8;
      }
      const probability = probabilities[base + node];
      const bound = Math.imul(range >>> PROBABILITY_BITS, probability);
      const zeroMask = (0 - +(code >>> 0 < bound >>> 0)) | 0;
      code = (code - (bound & ~zeroMask)) | 0;
      range = (bound & zeroMask) | ((range - bound) & ~zeroMask);
      probabilities[base + node] =
        probability - ((probability - (ZERO_TARGET & zeroMask)) >> ADAPTATION_SHIFT);
      node = (node << 1) + 1 + zeroMask;
    }
    this.code = code;
    this.range = range;
    return node - (1 << bitCount);
  }

  /** A byte from three trees in a row. While it agrees with `predicted`, that byte's next bit picks the second or third. */
  predictedByte(base: number, predicted: number): number {
    let node = 1;
    let agreeing = BYTE_TREE_SIZE;
    for (let rest = predicted << 1; node < BYTE_TREE_SIZE; rest <<= 1) {
      const predictedTree = rest & agreeing;
      const bit = this.bit(base + agreeing + predictedTree + node);
      node = (node << 1) | bit;
      agreeing &= ~(predictedTree ^ (bit * BYTE_TREE_SIZE));
    }
    return node - BYTE_TREE_SIZE;
  }

  reverseTree(base: number, bitCount: number): number {
    let value = 0;
    for (let shift = 0, node = 1; shift < bitCount; shift++) {
      const bit = this.bit(base + node);
      node = (node << 1) | bit;
      value |= bit << shift;
    }
    return value;
  }

  plainBits(bitCount: number): number {
    let value = 0;
    for (let count = 0; count < bitCount; count++) {
      if (this.range >>> TOP_BYTE_SHIFT === 0) this.shiftIn();
      this.range >>>= 1;
      value <<= 1;
      if (!isBelow(this.code, this.range)) {
        this.code = (this.code - this.range) | 0;
        value |= 1;
      }
    }
    return value;
  }

  /** Whether the encoder could have finished here, which leaves a code of zero. */
  isFinished(): boolean {
    if (this.range >>> TOP_BYTE_SHIFT === 0) this.shiftIn();
    return this.code === 0;
  }

  private shiftIn(): void {
    this.code = (this.code << 8) | this.readByte();
    this.range <<= 8;
  }

  private readByte(): number {
    if (this.at >= this.input.length) this.refill();
    return this.input[this.at++];
  }

  private refill(): void {
    if (!this.nextPiece) throw corruptData(METHOD, ENDS_EARLY);
    this.input = this.nextPiece();
    this.at = 0;
  }
}

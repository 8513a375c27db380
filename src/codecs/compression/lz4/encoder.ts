import { copyOf } from '../../../base/bytes.js';
import { borrowScratch } from '../scratch.js';
import * as layout from './layout.js';

const HASH_BITS = 13;
const HASH_MULTIPLIER = 0x9e3779b1;
/** The search takes longer strides after each 64 misses in a row, to hurry over what does not compress. */
const STRIDE_SHIFT = 6;

/** Where each hash of four bytes was last seen. */
const lastSeen = new Int32Array(1 << HASH_BITS);

const hashOf = (word: number): number => Math.imul(word, HASH_MULTIPLIER) >>> (32 - HASH_BITS);

/** At worst all is literals, which cost one length byte for each 255, and a few bytes more. */
const maxPackedLength = (length: number): number => length + Math.ceil(length / layout.MORE_LENGTH) + 16;

class SequenceWriter {
  length = 0;
  private readonly output: Uint8Array;
  private tokenAt = 0;

  constructor(inputLength: number) {
    this.output = borrowScratch(maxPackedLength(inputLength));
  }

  /** Starts a sequence. */
  literals(input: Uint8Array, start: number, end: number): void {
    const { output } = this;
    const count = end - start;
    this.tokenAt = this.length++;
    output[this.tokenAt] = this.lengthField(count) << layout.LENGTH_BITS;
    const to = this.length;
    for (let index = 0; index < count; index++) output[to + index] = input[start + index];
    this.length += count;
  }

  match(distance: number, length: number): void {
    this.output[this.length++] = distance & 0xff;
    this.output[this.length++] = distance >> 8;
    this.output[this.tokenAt] |= this.lengthField(length - layout.MIN_MATCH);
  }

  finish(limit: number): Uint8Array | undefined {
    return this.length > limit ? undefined : copyOf(this.output.subarray(0, this.length));
  }

  /** The part of `length` that goes in the token; the rest is appended. */
  private lengthField(length: number): number {
    if (length < layout.LENGTH_MASK) return length;
    let rest = length - layout.LENGTH_MASK;
    for (; rest >= layout.MORE_LENGTH; rest -= layout.MORE_LENGTH)
      this.output[this.length++] = layout.MORE_LENGTH;
    this.output[this.length++] = rest;
    return layout.LENGTH_MASK;
  }
}

/** Greedy, with one candidate for each position: LZ4 is chosen for speed. */
export function encodeLz4(input: Uint8Array, limit: number): Uint8Array | undefined {
  const view = new DataView(input.buffer, input.byteOffset, input.length);
  const writer = new SequenceWriter(input.length);
  const lastStart = input.length - layout.MATCH_START_MARGIN;
  const lastEnd = input.length - layout.MATCH_END_MARGIN;
  // After this every hash points at position 0, which is checked like any other candidate.
  lastSeen.fill(0);
  let literalStart = 0;
  let misses = 0;
  let at = 1;
  while (at <= lastStart) {
    const word = view.getInt32(at, true);
    const hash = hashOf(word);
    const distance = at - lastSeen[hash];
    lastSeen[hash] = at;
    if (distance > layout.MAX_DISTANCE || view.getInt32(at - distance, true) !== word) {
      at += 1 + (misses++ >> STRIDE_SHIFT);
      continue;
    }
    // Extend the match forwards, by words and then by bytes, and backwards into the pending literals.
    let end = at + layout.MIN_MATCH;
    while (end + 4 <= lastEnd && view.getInt32(end, true) === view.getInt32(end - distance, true)) end += 4;
    while (end < lastEnd && input[end] === input[end - distance]) end++;
    while (at > literalStart && at > distance && input[at - 1] === input[at - 1 - distance]) at--;
    writer.literals(input, literalStart, at);
    writer.match(distance, end - at);
    if (writer.length > limit) return undefined;
    // Positions inside a match are not indexed, except for this one near its end.
    lastSeen[hashOf(view.getInt32(end - 2, true))] = end - 2;
    at = end;
    literalStart = end;
    misses = 0;
  }
  writer.literals(input, literalStart, input.length);
  return writer.finish(limit);
}

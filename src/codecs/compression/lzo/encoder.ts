import { copyOf } from '../../../base/bytes.js';
import { MatchFinder, MIN_FOUND_LENGTH } from '../match-finder.js';
import { borrowScratch } from '../scratch.js';
import * as layout from './layout.js';

const MAX_CANDIDATES = 8;

/** The worst case is short matches, which save one byte each, between runs of 19 literals, which cost two. */
function maxPackedLength(inputLength: number): number {
  return inputLength + Math.ceil(inputLength / 16) + 64;
}

class InstructionWriter {
  length = 0;
  private readonly output: Uint8Array;

  constructor(capacity: number) {
    this.output = borrowScratch(capacity);
  }

  literals(input: Uint8Array, start: number, end: number): void {
    const { output } = this;
    const count = end - start;
    if (count === 0) return;
    if (this.length === 0 && count <= layout.MAX_FIRST_RUN) {
      // Never 17 itself, which Linux takes as the start of an LZO-RLE stream.
      output[this.length++] = layout.FIRST_RUN_BIAS + count;
    } else if (count <= layout.MAX_TRAILING_LITERALS) {
      // Every kind of match keeps this count in its last byte but one.
      output[this.length - 2] |= count;
    } else {
      this.opcodeWithLength(0, layout.RUN_LENGTH_MASK, count - layout.RUN_LENGTH_BIAS);
    }
    const to = this.length;
    for (let index = 0; index < count; index++) output[to + index] = input[start + index];
    this.length += count;
  }

  match(distance: number, length: number): void {
    if (distance <= layout.MAX_NEAR_DISTANCE && length <= layout.MAX_NEAR_LENGTH) {
      const lengthField = (length - layout.NEAR_LENGTH_BIAS) << layout.NEAR_LENGTH_SHIFT;
      const distanceField = ((distance - 1) & layout.NEAR_DISTANCE_MASK) << layout.TRAILING_LITERAL_BITS;
      this.output[this.length++] = lengthField | distanceField;
      this.output[this.length++] = (distance - 1) >> layout.NEAR_DISTANCE_BITS;
    } else if (distance <= layout.MAX_MIDDLE_DISTANCE) {
      this.opcodeWithLength(
        layout.MIDDLE_OPCODE,
        layout.MIDDLE_LENGTH_MASK,
        length - layout.MATCH_LENGTH_BIAS,
      );
      this.distanceWord(distance - 1);
    } else {
      const high = distance >= 2 * layout.MAX_MIDDLE_DISTANCE ? layout.FAR_HIGH_FLAG : 0;
      this.opcodeWithLength(
        layout.FAR_OPCODE | high,
        layout.FAR_LENGTH_MASK,
        length - layout.MATCH_LENGTH_BIAS,
      );
      this.distanceWord(distance % layout.MAX_MIDDLE_DISTANCE);
    }
  }

  finish(limit: number): Uint8Array | undefined {
    for (const byte of layout.END_MARK) this.output[this.length++] = byte;
    return this.length > limit ? undefined : copyOf(this.output.subarray(0, this.length));
  }

  private opcodeWithLength(opcode: number, mask: number, length: number): void {
    if (length <= mask) {
      this.output[this.length++] = opcode | length;
      return;
    }
    this.output[this.length++] = opcode;
    let rest = length - mask;
    for (; rest > layout.ZERO_BYTE_LENGTH; rest -= layout.ZERO_BYTE_LENGTH) this.output[this.length++] = 0;
    this.output[this.length++] = rest;
  }

  private distanceWord(value: number): void {
    const word = value << layout.TRAILING_LITERAL_BITS;
    this.output[this.length++] = word & 0xff;
    this.output[this.length++] = word >> 8;
  }
}

/** Whether a match is shorter to write than the bytes it stands for. */
function savesSpace(distance: number, length: number): boolean {
  return length > MIN_FOUND_LENGTH || (length === MIN_FOUND_LENGTH && distance <= layout.MAX_NEAR_DISTANCE);
}

/** Greedy: takes the longest match at each position, if it saves space. */
export function encodeLzo(input: Uint8Array, limit: number): Uint8Array | undefined {
  const finder = new MatchFinder(input, layout.MAX_FAR_DISTANCE, MAX_CANDIDATES);
  const writer = new InstructionWriter(maxPackedLength(input.length));
  let literalStart = 0;
  let at = 0;
  while (at < input.length) {
    const length = finder.longestAt(at, input.length);
    if (!savesSpace(finder.distance, length)) {
      at++;
      continue;
    }
    writer.literals(input, literalStart, at);
    writer.match(finder.distance, length);
    if (writer.length > limit) return undefined;
    at += length;
    literalStart = at;
  }
  writer.literals(input, literalStart, input.length);
  return writer.finish(limit);
}

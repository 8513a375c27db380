import { allocate, copyOf } from '../../../base/bytes.js';
import { type KernelDecoder, kernelDecoder } from '../../kernels/decoder.js';
import { readU16 } from '../../structs/struct.js';
import {
  BAD_DISTANCE,
  checkExpansion,
  copyMatch,
  corruptData,
  ENDS_EARLY,
  TOO_LONG,
  TOO_SHORT,
} from '../unpacking.js';
import * as layout from './layout.js';

const METHOD = 'LZO';
const MAX_EXPANSION = layout.MAX_ZERO_RUN / layout.ZERO_RUN_SIZE;

class Decoder {
  private readonly input: Uint8Array;
  private readonly output: Uint8Array;
  private at = 0;
  private written = 0;
  /** How many literals the last instruction copied, which decides what a low opcode means. */
  private lastLiterals = 0;
  private hasZeroRuns = false;

  constructor(input: Uint8Array, size: number) {
    this.input = input;
    this.output = allocate(size);
  }

  run(leastSize: number): Uint8Array {
    if (this.input.length >= layout.MIN_VERSIONED_LENGTH && this.input[0] === layout.VERSION_MARK) {
      this.hasZeroRuns = this.input[1] !== 0;
      this.at = layout.VERSION_HEADER_SIZE;
    }
    if (this.input[this.at] > layout.FIRST_RUN_BIAS)
      this.copyLiterals(this.readByte() - layout.FIRST_RUN_BIAS);
    let isAtEnd = false;
    while (!isAtEnd) isAtEnd = !this.execute(this.readByte());
    if (this.written < leastSize) throw corruptData(METHOD, TOO_SHORT);
    if (this.at < this.input.length) throw corruptData(METHOD, 'goes on after its end mark');
    return this.output.subarray(0, this.written);
  }

  /** Carries out one instruction; false if it was the end mark. */
  private execute(opcode: number): boolean {
    if (opcode >= layout.NEAR_OPCODE) this.nearMatch(opcode);
    else if (opcode >= layout.MIDDLE_OPCODE) this.middleMatch(opcode);
    else if (this.startsZeroRun(opcode)) this.zeroRun(opcode);
    else if (opcode >= layout.FAR_OPCODE) return this.farMatch(opcode);
    else if (this.lastLiterals > 0) this.tinyMatch(opcode);
    else this.copyLiterals(this.readLength(opcode, layout.RUN_LENGTH_MASK) + layout.RUN_LENGTH_BIAS);
    return true;
  }

  private tinyMatch(opcode: number): void {
    const distance =
      (this.readByte() << layout.TINY_DISTANCE_BITS) + (opcode >> layout.TRAILING_LITERAL_BITS) + 1;
    if (this.lastLiterals <= layout.MAX_TRAILING_LITERALS) this.repeat(distance, layout.TINY_LENGTH, opcode);
    else this.repeat(distance + layout.MAX_NEAR_DISTANCE, layout.TINY_LENGTH + 1, opcode);
  }

  private nearMatch(opcode: number): void {
    const lowBits = (opcode >> layout.TRAILING_LITERAL_BITS) & layout.NEAR_DISTANCE_MASK;
    const distance = (this.readByte() << layout.NEAR_DISTANCE_BITS) + lowBits + 1;
    this.repeat(distance, (opcode >> layout.NEAR_LENGTH_SHIFT) + layout.NEAR_LENGTH_BIAS, opcode);
  }

  private middleMatch(opcode: number): void {
    const length = this.readLength(opcode, layout.MIDDLE_LENGTH_MASK) + layout.MATCH_LENGTH_BIAS;
    const word = this.readWord();
    this.repeat((word >> layout.TRAILING_LITERAL_BITS) + 1, length, word);
  }

  private farMatch(opcode: number): boolean {
    const length = this.readLength(opcode, layout.FAR_LENGTH_MASK) + layout.MATCH_LENGTH_BIAS;
    const word = this.readWord();
    const high = opcode & layout.FAR_HIGH_FLAG ? layout.MAX_MIDDLE_DISTANCE : 0;
    const beyondMiddle = high + (word >> layout.TRAILING_LITERAL_BITS);
    if (beyondMiddle === 0) {
      if (length !== layout.END_MARK_MATCH_LENGTH) throw corruptData(METHOD, 'has a malformed end mark');
      return false;
    }
    this.repeat(layout.MAX_MIDDLE_DISTANCE + beyondMiddle, length, word);
    return true;
  }

  private startsZeroRun(opcode: number): boolean {
    if (!this.hasZeroRuns || opcode < (layout.FAR_OPCODE | layout.FAR_HIGH_FLAG)) return false;
    return readU16(this.input, this.at, 'little') >= layout.ZERO_RUN_WORD;
  }

  private zeroRun(opcode: number): void {
    const word = this.readWord();
    const high = this.readByte() << layout.ZERO_RUN_LENGTH_SHIFT;
    const length = high + (opcode & layout.FAR_LENGTH_MASK) + layout.MIN_ZERO_RUN;
    if (length > this.output.length - this.written) throw corruptData(METHOD, TOO_LONG);
    this.output.fill(0, this.written, this.written + length);
    this.written += length;
    this.copyLiterals(word & layout.MAX_TRAILING_LITERALS);
  }

  /** Copies a match, then the literals that the low bits of `field` count. */
  private repeat(distance: number, length: number, field: number): void {
    if (distance > this.written) throw corruptData(METHOD, BAD_DISTANCE);
    if (length > this.output.length - this.written) throw corruptData(METHOD, TOO_LONG);
    copyMatch(this.output, this.written, distance, length);
    this.written += length;
    this.copyLiterals(field & layout.MAX_TRAILING_LITERALS);
  }

  private copyLiterals(count: number): void {
    const { input, output, at, written } = this;
    if (count > input.length - at) throw corruptData(METHOD, ENDS_EARLY);
    if (count > output.length - written) throw corruptData(METHOD, TOO_LONG);
    for (let index = 0; index < count; index++) output[written + index] = input[at + index];
    this.at += count;
    this.written += count;
    this.lastLiterals = count;
  }

  private readLength(opcode: number, mask: number): number {
    if (opcode & mask) return opcode & mask;
    for (let length = mask; ; length += layout.ZERO_BYTE_LENGTH) {
      const byte = this.readByte();
      if (byte !== 0) return length + byte;
    }
  }

  private readWord(): number {
    return this.readByte() | (this.readByte() << 8);
  }

  private readByte(): number {
    if (this.at >= this.input.length) throw corruptData(METHOD, ENDS_EARLY);
    return this.input[this.at++];
  }
}

/** From `leastSize` up to `maxSize` bytes, without the kernel. */
export function plainDecodeLzo(input: Uint8Array, leastSize: number, maxSize: number): Uint8Array {
  return new Decoder(input, maxSize).run(leastSize);
}

export const decodeLzoByKernel: KernelDecoder = kernelDecoder('lzo');

export function decodeLzo(input: Uint8Array, size: number, borrows?: boolean): Uint8Array {
  checkExpansion(METHOD, input, size, MAX_EXPANSION);
  const output = decodeLzoByKernel(input, size);
  if (output?.length !== size) return plainDecodeLzo(input, size, size);
  return borrows ? output : copyOf(output);
}

/** A block that may unpack to any length up to `maxSize`. */
export function decodeLzoUpTo(input: Uint8Array, maxSize: number): Uint8Array {
  const output = decodeLzoByKernel(input, maxSize);
  return output ? copyOf(output) : plainDecodeLzo(input, 0, maxSize);
}

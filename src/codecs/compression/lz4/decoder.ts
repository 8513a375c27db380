import { allocate } from '../../../base/bytes.js';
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

export const METHOD = 'LZ4';

export function decodeLz4(input: Uint8Array, size: number): Uint8Array {
  checkExpansion(METHOD, input, size, layout.MORE_LENGTH);
  const output = decodeLz4UpTo(input, size);
  if (output.length < size) throw corruptData(METHOD, TOO_SHORT);
  return output;
}

/** A block that may unpack to any length up to `size`. */
export function decodeLz4UpTo(input: Uint8Array, size: number): Uint8Array {
  const output = allocate(size);
  return output.subarray(0, decodeLz4Into(input, output, 0, size));
}

/** Writes from `start` up to `size` at most, and returns where it stopped. Matches may copy from before `start`. */
export function decodeLz4Into(input: Uint8Array, output: Uint8Array, start: number, size: number): number {
  let at = 0;
  let written = start;

  function readByte(): number {
    if (at >= input.length) throw corruptData(METHOD, ENDS_EARLY);
    return input[at++];
  }

  function readLength(field: number): number {
    if (field < layout.LENGTH_MASK) return field;
    for (let length = field; ; length += layout.MORE_LENGTH) {
      const byte = readByte();
      if (byte < layout.MORE_LENGTH) return length + byte;
    }
  }

  for (;;) {
    const token = readByte();
    const count = readLength(token >> layout.LENGTH_BITS);
    if (count > input.length - at) throw corruptData(METHOD, ENDS_EARLY);
    if (count > size - written) throw corruptData(METHOD, TOO_LONG);
    for (let index = 0; index < count; index++) output[written + index] = input[at + index];
    at += count;
    written += count;
    if (at === input.length) break;

    const distance = readByte() | (readByte() << 8);
    const length = readLength(token & layout.LENGTH_MASK) + layout.MIN_MATCH;
    if (distance === 0 || distance > written) throw corruptData(METHOD, BAD_DISTANCE);
    if (length > size - written) throw corruptData(METHOD, TOO_LONG);
    if (written > size - layout.MATCH_START_MARGIN || written + length > size - layout.MATCH_END_MARGIN) {
      throw corruptData(METHOD, 'has a match too near its end');
    }
    copyMatch(output, written, distance, length);
    written += length;
  }
  return written;
}

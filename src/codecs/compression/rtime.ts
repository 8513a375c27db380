import { allocate, copyOf } from '../../base/bytes.js';
import type { Codec } from './codec.js';
import { matchLength } from './match-finder.js';
import { borrowScratch } from './scratch.js';
import { checkExpansion, copyMatch, corruptData, ENDS_EARLY, TOO_LONG } from './unpacking.js';

const METHOD = 'rtime';
const PAIR_SIZE = 2;
const MAX_REPEAT = 255;
const MAX_EXPANSION = (1 + MAX_REPEAT) / PAIR_SIZE;

/** For each byte value, the position just after its last use in a pair. Like Linux's, these wrap at 64 KiB. */
const positionAfter = new Uint16Array(256);

function compress(input: Uint8Array, limit: number): Uint8Array | undefined {
  const output = borrowScratch(input.length * PAIR_SIZE);
  positionAfter.fill(0);
  let written = 0;
  let at = 0;
  while (at < input.length && written <= limit) {
    const byte = input[at++];
    const repeat = matchLength(input, at, at - positionAfter[byte], Math.min(MAX_REPEAT, input.length - at));
    positionAfter[byte] = at;
    output[written++] = byte;
    output[written++] = repeat;
    at += repeat;
  }
  return written > limit ? undefined : copyOf(output.subarray(0, written));
}

function decompress(input: Uint8Array, size: number): Uint8Array {
  checkExpansion(METHOD, input, size, MAX_EXPANSION);
  const output = allocate(size);
  positionAfter.fill(0);
  let written = 0;
  for (let at = 0; written < size; at += PAIR_SIZE) {
    if (at + PAIR_SIZE > input.length) throw corruptData(METHOD, ENDS_EARLY);
    const byte = input[at];
    const repeat = input[at + 1];
    output[written++] = byte;
    if (repeat > size - written) throw corruptData(METHOD, TOO_LONG);
    copyMatch(output, written, written - positionAfter[byte], repeat);
    positionAfter[byte] = written;
    written += repeat;
  }
  return output;
}

/** JFFS2's own method: pairs of a byte and a count of bytes that repeat what followed it last time. */
export const rtime: Codec = { compress, decompress };

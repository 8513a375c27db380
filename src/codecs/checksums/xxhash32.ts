// XXH32 with a seed of zero, the checksum of LZ4 frames.
import { concat, copyOf, NO_BYTES } from '../../base/bytes.js';
import { readU32 } from '../structs/struct.js';

const PRIME_1 = 0x9e3779b1;
const PRIME_2 = 0x85ebca77;
const PRIME_3 = 0xc2b2ae3d;
const PRIME_4 = 0x27d4eb2f;
const PRIME_5 = 0x165667b1;
/** One word for each of the four lanes. */
const STRIPE = 16;

const rotate = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));

export class Xxhash32 {
  private readonly lanes = Int32Array.of(PRIME_1 + PRIME_2, PRIME_2, 0, -PRIME_1);
  private waiting = NO_BYTES;
  private length = 0;

  update(piece: Uint8Array): this {
    const { lanes } = this;
    const bytes = this.waiting.length > 0 ? concat([this.waiting, piece]) : piece;
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const end = bytes.length - (bytes.length % STRIPE);
    for (let at = 0; at < end; at += 4) {
      const lane = (at >> 2) & 3;
      const mixed = (lanes[lane] + Math.imul(view.getInt32(at, true), PRIME_2)) | 0;
      lanes[lane] = Math.imul(rotate(mixed, 13), PRIME_1);
    }
    this.waiting = copyOf(bytes.subarray(end));
    this.length += piece.length;
    return this;
  }

  digest(): number {
    const { lanes, waiting, length } = this;
    const merged = rotate(lanes[0], 1) + rotate(lanes[1], 7) + rotate(lanes[2], 12) + rotate(lanes[3], 18);
    let hash = (length < STRIPE ? PRIME_5 : merged) + length;
    let at = 0;
    for (; at + 4 <= waiting.length; at += 4)
      hash = Math.imul(rotate(hash + Math.imul(readU32(waiting, at, 'little'), PRIME_3), 17), PRIME_4);
    for (; at < waiting.length; at++)
      hash = Math.imul(rotate(hash + Math.imul(waiting[at], PRIME_5), 11), PRIME_1);
    hash = Math.imul(hash ^ (hash >>> 15), PRIME_2);
    hash = Math.imul(hash ^ (hash >>> 13), PRIME_3);
    return (hash ^ (hash >>> 16)) >>> 0;
  }
}

export function xxhash32(bytes: Uint8Array): number {
  return new Xxhash32().update(bytes).digest();
}

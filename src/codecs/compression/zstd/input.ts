// The two ways in which Zstandard is read: bytes from the front, and bits from the back.
import { filled } from '../../../base/bytes.js';
import type { FlashfsError } from '../../../base/errors.js';
import { corrupt, ENDS_EARLY } from '../unpacking.js';

export const METHOD = 'zstd';

export const damagedBlock = (): FlashfsError => corrupt(METHOD, 'has a damaged block');
export const highestBit = (value: number): number => 31 - Math.clz32(value);

export class Input {
  private readonly bytes: Uint8Array;
  private at = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  get rest(): Uint8Array {
    return this.bytes.subarray(this.at);
  }

  take(length: number): Uint8Array {
    if (length > this.bytes.length - this.at) throw corrupt(METHOD, ENDS_EARLY);
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  number(length: number): number {
    return this.take(length).reduceRight((value, byte) => value * 256 + byte, 0);
  }
}

/** At most `WIDEST_READ` bits, from the bit at `position` upwards. */
export function bitsAt(bytes: Uint8Array, position: number, count: number): number {
  const at = position >> 3;
  const word = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
  return (word >>> (position & 7)) & ((1 << count) - 1);
}

const WIDEST_READ = 24;
/** Zeros on each side of a stream, so that looking past its ends takes no check. */
const MARGIN = 4;

export class BackwardBits {
  /** Negative once more was read than there is. */
  left: number;
  private readonly padded: Uint8Array;

  /** The highest bit that is set marks the stream's end. */
  constructor(stream: Uint8Array) {
    const last = stream.at(-1);
    if (!last) throw damagedBlock();
    this.left = 8 * (stream.length - 1) + highestBit(last);
    this.padded = filled(stream.length + 2 * MARGIN, 0);
    this.padded.set(stream, MARGIN);
  }

  peek(count: number): number {
    if (this.left < 0) throw damagedBlock();
    return bitsAt(this.padded, 8 * MARGIN + this.left - count, count);
  }

  read(count: number): number {
    if (count > WIDEST_READ)
      return this.read(count - WIDEST_READ) * 2 ** WIDEST_READ + this.read(WIDEST_READ);
    const value = this.peek(count);
    this.left -= count;
    return value;
  }

  /** Most damage shows only here. */
  finish(): void {
    if (this.left !== 0) throw damagedBlock();
  }
}

// What the decoders of whole files share. Such a file may not fit in memory, so they read and write it in pieces.
import { concat, copyOf } from '../../base/bytes.js';
import { readU32 } from '../structs/struct.js';
import { corruptData, ENDS_EARLY, TOO_LONG } from './unpacking.js';

export interface PackedInput {
  readonly size: number;
  read(offset: number, length: number): Uint8Array;
}

/** Takes the next piece of output. It must not change the bytes, which are valid only during the call. */
export type Sink = (bytes: Uint8Array) => void;

export interface StreamEnd {
  /** The offset just after the stream. */
  end: number;
  /** Whether a checksum covered what it holds. */
  isChecked: boolean;
}

export function inputOf(bytes: Uint8Array): PackedInput {
  return { size: bytes.length, read: (offset, length) => bytes.subarray(offset, offset + length) };
}

/** Gathers in memory what `decode` gives to its sink, and throws `corrupt` once that is more than `maxSize`. */
export function collect(method: string, maxSize: number, decode: (sink: Sink) => void): Uint8Array {
  const pieces: Uint8Array[] = [];
  let size = 0;
  decode((bytes) => {
    size += bytes.length;
    if (size > maxSize) throw corruptData(method, TOO_LONG);
    pieces.push(copyOf(bytes));
  });
  return pieces.length === 1 ? pieces[0] : concat(pieces);
}

/** Reads packed input from front to back, and throws `corrupt` at its end. */
export class Cursor {
  at = 0;
  private readonly method: string;
  private readonly input: PackedInput;

  constructor(method: string, input: PackedInput) {
    this.method = method;
    this.input = input;
  }

  get remaining(): number {
    return this.input.size - this.at;
  }

  /** Up to `length` bytes, without moving on. */
  peek(length: number): Uint8Array {
    return this.input.read(this.at, Math.min(length, this.remaining));
  }

  skip(length: number): void {
    if (length > this.remaining) throw corruptData(this.method, ENDS_EARLY);
    this.at += length;
  }

  take(length: number): Uint8Array {
    this.skip(length);
    return this.input.read(this.at - length, length);
  }

  /** At least one byte, and at most `length`. */
  takeUpTo(length: number): Uint8Array {
    return this.take(Math.max(1, Math.min(length, this.remaining)));
  }

  byte(): number {
    return this.take(1)[0];
  }

  /** Little-endian. */
  u32(): number {
    return readU32(this.take(4), 0, 'little');
  }
}

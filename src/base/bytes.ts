import { host } from './host.js';
import { sum } from './numbers.js';

export type Endian = 'little' | 'big';

export const ERASED = 0xff;
export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** New memory that may hold anything, for a caller that writes every byte. */
export function allocate(length: number): Uint8Array {
  return host.allocate(length);
}

/** New zeroed memory of its own. A large piece costs nothing until it is touched. */
export function zeros(length: number): Uint8Array {
  return host.allocateZeroed(length);
}

export function filled(length: number, value: number): Uint8Array {
  return host.allocate(length).fill(value);
}

/** Use this and not `slice`, which copies a Uint8Array but shares the memory of Node's subclass. */
export function copyOf(bytes: Uint8Array): Uint8Array {
  const copy = host.allocate(bytes.length);
  copy.set(bytes);
  return copy;
}

/** With `length`, the result is cut to that length, or padded to it with zeros. */
export function concat(parts: readonly Uint8Array[], length?: number): Uint8Array {
  const joined = host.allocate(length ?? sum(parts, (part) => part.length));
  let at = 0;
  for (const part of parts) {
    const count = Math.min(part.length, joined.length - at);
    joined.set(count < part.length ? part.subarray(0, count) : part, at);
    at += count;
  }
  return at < joined.length ? joined.fill(0, at) : joined;
}

/** Fills `bytes` with copies of `pattern`. */
export function fillWithPattern(bytes: Uint8Array, pattern: Uint8Array): void {
  bytes.set(pattern.subarray(0, bytes.length));
  for (let done = pattern.length; done < bytes.length; done *= 2) bytes.copyWithin(done, 0, done);
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return host.equal(a, b);
}

/** Where `pattern` first occurs at or after `from`, or -1. */
export function indexOfBytes(bytes: Uint8Array, pattern: Uint8Array, from = 0): number {
  return host.indexOf(bytes, pattern, from);
}

export function toHex(bytes: Uint8Array): string {
  return host.toHex(bytes);
}

/** Reads pairs of hex digits, up to the first thing that is not one. */
export function fromHex(digits: string): Uint8Array {
  const end = digits.search(/[^0-9a-f]|$/i);
  const bytes = host.allocate(Math.floor(end / 2));
  for (let at = 0; at < bytes.length; at++) bytes[at] = Number.parseInt(digits.slice(2 * at, 2 * at + 2), 16);
  return bytes;
}

/** Whether every byte from `start` up to `end` equals `value`; true for no bytes. */
export function isFilled(bytes: Uint8Array, value: number, start = 0, end: number = bytes.length): boolean {
  if (end <= start) return true;
  return bytes[start] === value && bytes[end - 1] === value && host.isUniform(bytes, start, end);
}

/** Long runs are passed this many bytes at a time, which the host can compare at once. */
const STRIDE = 1024;

/** The index of the first byte at or after `from` that is not `value`, or the length. */
export function skipFill(bytes: Uint8Array, value: number, from = 0): number {
  let at = from;
  while (at + STRIDE <= bytes.length && isFilled(bytes, value, at, at + STRIDE)) at += STRIDE;
  while (at < bytes.length && bytes[at] === value) at++;
  return at;
}

/** The length that is left when a trailing run of `value` is cut off. */
export function lengthWithoutFill(bytes: Uint8Array, value: number): number {
  let end = bytes.length;
  while (end >= STRIDE && isFilled(bytes, value, end - STRIDE, end)) end -= STRIDE;
  while (end > 0 && bytes[end - 1] === value) end--;
  return end;
}

export type Endian = 'little' | 'big';

export const ERASED = 0xff;
export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** The same memory as a Buffer, for its native search and compare. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function copyOf(bytes: Uint8Array): Uint8Array {
  return Buffer.from(bytes);
}

export function filled(length: number, value: number): Uint8Array {
  return Buffer.allocUnsafe(length).fill(value);
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  return Buffer.concat(parts);
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}

export function toHex(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('hex');
}

/** Whether every byte equals `value`; true for no bytes. */
export function isFilled(bytes: Uint8Array, value: number): boolean {
  const last = bytes.length - 1;
  if (last < 0) return true;
  if (bytes[0] !== value || bytes[last] !== value) return false;
  // Bytes that equal themselves shifted by one are all alike, and the comparison is native.
  return Buffer.prototype.compare.call(bytes, bytes, 1, last + 1, 0, last) === 0;
}

const STRIDE = 1024;

/** The index of the first byte at or after `from` that is not `value`, or the length. */
export function skipFill(bytes: Uint8Array, value: number, from = 0): number {
  let at = from;
  while (at + STRIDE <= bytes.length && isFilled(bytes.subarray(at, at + STRIDE), value)) at += STRIDE;
  while (at < bytes.length && bytes[at] === value) at++;
  return at;
}

/** The length that is left when a trailing run of `value` is cut off. */
export function lengthWithoutFill(bytes: Uint8Array, value: number): number {
  let end = bytes.length;
  while (end >= STRIDE && isFilled(bytes.subarray(end - STRIDE, end), value)) end -= STRIDE;
  while (end > 0 && bytes[end - 1] === value) end--;
  return end;
}

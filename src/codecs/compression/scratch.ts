import { KIB } from '../../base/numbers.js';

const shared = new Uint8Array(80 * KIB);

/** At least `length` bytes of stale memory, valid until the next call: copy what is to be kept. */
export function borrowScratch(length: number): Uint8Array {
  return length <= shared.length ? shared : new Uint8Array(length);
}

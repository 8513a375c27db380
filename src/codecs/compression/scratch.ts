import { KIB } from '../../base/numbers.js';

/** Room for a 64 KiB block that grows when it is packed. */
const shared = new Uint8Array(80 * KIB);

/** At least `length` bytes of working memory, not cleared. The next call reuses it, so copy what you keep. */
export function borrowScratch(length: number): Uint8Array {
  return length <= shared.length ? shared : new Uint8Array(length);
}

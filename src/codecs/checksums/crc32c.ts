import CRC32C from 'crc-32/crc32c.js';

/** Linux's `crc32c`: the Castagnoli CRC with no inversion before or after. The package inverts, so we undo that. */
export function crc32c(bytes: Uint8Array, seed: number): number {
  return ~CRC32C.buf(bytes, ~seed) >>> 0;
}

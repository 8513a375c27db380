import { crc32c } from '../../../codecs/checksums/crc32c.js';
import { CHECKSUM_SIZE } from './layout.js';

const BLANK: Uint8Array = new Uint8Array(CHECKSUM_SIZE);

/** The CRC-32C of bytes that hold their own checksum at `field`, which counts as zero. */
export function checksumAround(bytes: Uint8Array, field: number, seed: number): number {
  return crc32c(bytes.subarray(field + CHECKSUM_SIZE), crc32c(BLANK, crc32c(bytes.subarray(0, field), seed)));
}

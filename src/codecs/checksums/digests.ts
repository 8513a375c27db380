// The checksums that a FIT image can name, each as a digest of big-endian bytes.
import { md5, sha1 } from '@noble/hashes/legacy.js';
import { sha384, sha512 } from '@noble/hashes/sha2.js';
import type { Hash } from '../../base/host.js';
import { MAX_U16, MAX_U32 } from '../../base/numbers.js';
import { crc32 } from './crc32.js';
import { createSha256 } from './sha256.js';

const CCITT_POLYNOMIAL = 0x1021;

function crc16Ccitt(bytes: Uint8Array, seed: number): number {
  let register = seed;
  for (const byte of bytes) {
    register ^= byte << 8;
    for (let bit = 0; bit < 8; bit++)
      register = ((register << 1) ^ (register & 0x8000 ? CCITT_POLYNOMIAL : 0)) & MAX_U16;
  }
  return register;
}

/** A CRC of `size` bytes, whose register is XORed with `inversion` before and after. */
function crcHash(step: (bytes: Uint8Array, seed: number) => number, size: number, inversion: number): Hash {
  let register = inversion;
  const hash: Hash = {
    update(bytes) {
      register = step(bytes, register);
      return hash;
    },
    digest: () =>
      Uint8Array.from({ length: size }, (_, index) => (register ^ inversion) >>> (8 * (size - 1 - index))),
  };
  return hash;
}

export const DIGESTS: ReadonlyMap<string, () => Hash> = new Map<string, () => Hash>([
  ['crc16-ccitt', () => crcHash(crc16Ccitt, 2, 0)],
  ['crc32', () => crcHash(crc32, 4, MAX_U32)],
  ['md5', () => md5.create()],
  ['sha1', () => sha1.create()],
  ['sha256', createSha256],
  ['sha384', () => sha384.create()],
  ['sha512', () => sha512.create()],
]);

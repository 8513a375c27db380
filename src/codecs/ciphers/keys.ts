// Where keys and nonces come from.
import { expand, extract } from '@noble/hashes/hkdf.js';
import { sha512 } from '@noble/hashes/sha2.js';
import { randomBytes as fromHost } from '@noble/hashes/utils.js';

/** Fit for cryptography, and so never the same twice. */
export const randomBytes = (length: number): Uint8Array => fromHost(length);

export const sha512Of = (bytes: Uint8Array): Uint8Array => sha512(bytes);

/** HKDF with SHA-512 and no salt. The result derives one key for each label. */
export function hkdfSha512(secret: Uint8Array): (label: Uint8Array, length: number) => Uint8Array {
  const extracted = extract(sha512, secret);
  return (label, length) => expand(sha512, extracted, label, length);
}

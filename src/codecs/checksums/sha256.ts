import { sha256 } from '@noble/hashes/sha2.js';
import { type Hash, host } from '../../base/host.js';

export function createSha256(): Hash {
  return host.createSha256?.() ?? sha256.create();
}

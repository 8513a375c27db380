import { NO_BYTES } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import type { Hash } from '../../../base/host.js';
import { zlibCrc32 } from '../../checksums/crc32.js';
import { Crc64 } from '../../checksums/crc64.js';
import { createSha256 } from '../../checksums/sha256.js';
import { writeU32 } from '../../structs/struct.js';
import { CHECK, CRC_SIZE } from './layout.js';

class Crc32 implements Hash {
  private value = 0;

  update(bytes: Uint8Array): this {
    this.value = zlibCrc32(bytes, this.value);
    return this;
  }

  digest(): Uint8Array {
    const bytes = new Uint8Array(CRC_SIZE);
    writeU32(bytes, 0, 'little', this.value);
    return bytes;
  }
}

const noCheck: Hash = { update: () => noCheck, digest: () => NO_BYTES };

/** Its digest is in the form that the file stores. */
export function createCheck(kind: number): Hash {
  if (kind === CHECK.none) return noCheck;
  if (kind === CHECK.crc32) return new Crc32();
  if (kind === CHECK.crc64) return new Crc64();
  if (kind === CHECK.sha256) return createSha256();
  throw new FlashfsError('unsupported', `xz data has a check of the unknown kind ${kind}`);
}

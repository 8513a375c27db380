import { isFilled } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import {
  DEFAULT_SEED,
  halfMd4Hashes,
  type Key,
  legacyHash,
  type NameHashes,
  teaHashes,
} from '../../../codecs/checksums/name-hash.js';
import { HASH, SUPERBLOCK_FLAG } from '../layout.js';
import { wordAt } from './inode.js';
import type { Superblock } from './superblock.js';

const HASHES: Readonly<Record<number, (key: Key, seed: readonly number[]) => NameHashes>> = {
  [HASH.legacy]: (key) => ({ hash: legacyHash(key), minorHash: 0 }),
  [HASH.halfMd4]: halfMd4Hashes,
  [HASH.tea]: teaHashes,
};

/** A readdir position that means "no more", so no name may have it. */
const END_HASH = 0xfffffffe;

/** A name's hash is always even, because the index uses the lowest bit as a flag. */
export function usableHash(hash: number): number {
  const even = (hash & ~1) >>> 0;
  return even === END_HASH ? END_HASH - 2 : even;
}

/** By a superblock's `hashSeed`, its words. */
const seeds = new WeakMap<Uint8Array, readonly number[]>();

function seedOf(stored: Uint8Array): readonly number[] {
  let seed = seeds.get(stored);
  if (!seed) {
    seed = isFilled(stored, 0) ? DEFAULT_SEED : DEFAULT_SEED.map((_, index) => wordAt(stored, index));
    seeds.set(stored, seed);
  }
  return seed;
}

export function nameHashes(name: ByteString, version: number, { hashSeed, flags }: Superblock): NameHashes {
  if (!(version in HASHES)) throw corrupt(`the directory's index has the unknown hash ${version}`);
  // The name as a processor with a signed `char` reads it.
  const signed = {
    length: name.length,
    charCodeAt: (index: number): number => (name.charCodeAt(index) << 24) >> 24,
  };
  const key = flags & SUPERBLOCK_FLAG.unsignedHash || !/[\x80-\xff]/.test(name) ? name : signed;
  const seed = seedOf(hashSeed);
  const { hash, minorHash } = HASHES[version](key, seed);
  return { hash: usableHash(hash), minorHash };
}

export const hashName = (name: ByteString, version: number, sb: Superblock): number =>
  nameHashes(name, version, sb).hash;

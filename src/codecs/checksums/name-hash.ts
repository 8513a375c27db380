// The hashes that order a directory in ext3, ext4 and F2FS. Constants are from Linux, fs/ext4/hash.c.

/** A name's bytes. They are signed if `char` was signed on the CPU that made the file system. */
export interface Key {
  length: number;
  charCodeAt(index: number): number;
}

export const DEFAULT_SEED: readonly number[] = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476];

/**
 * Linux's `str2hashbuf`: packs the key from `start` on into `words`. Each word starts as padding, which is the
 * remaining length repeated in every byte. Up to four bytes of the key are then shifted in from the right.
 */
function packKey(key: Key, start: number, words: Int32Array): void {
  const { length } = key;
  const halfPadding = (length - start) | ((length - start) << 8);
  const padding = halfPadding | (halfPadding << 16);
  let at = start;
  for (let index = 0; index < words.length; index++) {
    let word = padding;
    for (const end = at + 4; at < end && at < length; at++) word = (word << 8) + key.charCodeAt(at);
    words[index] = word;
  }
}

const TEA = { delta: 0x9e3779b9, rounds: 16, words: 4 };
const teaKey = new Int32Array(TEA.words);

/** ext4 has a second word for names whose first is the same. */
export interface NameHashes {
  hash: number;
  minorHash: number;
}

/** Encrypts the seed with the TEA cipher, using each 16 bytes of the name as a key in turn. */
export function teaHashes(key: Key, seed: readonly number[] = DEFAULT_SEED): NameHashes {
  let hash = seed[0];
  let minorHash = seed[1];
  for (let at = 0; at === 0 || at < key.length; at += TEA.words * 4) {
    packKey(key, at, teaKey);
    const a = teaKey[0];
    const b = teaKey[1];
    const c = teaKey[2];
    const d = teaKey[3];
    let left = hash;
    let right = minorHash;
    for (let round = 1; round <= TEA.rounds; round++) {
      const total = Math.imul(round, TEA.delta);
      left = (left + (((right << 4) + a) ^ (right + total) ^ ((right >>> 5) + b))) | 0;
      right = (right + (((left << 4) + c) ^ (left + total) ^ ((left >>> 5) + d))) | 0;
    }
    hash = (hash + left) | 0;
    minorHash = (minorHash + right) | 0;
  }
  return { hash: hash >>> 0, minorHash: minorHash >>> 0 };
}

export const teaHash = (key: Key, seed?: readonly number[]): number => teaHashes(key, seed).hash;

const MD4_WORDS = 8;
const md4Key = new Int32Array(MD4_WORDS);
const md4State = new Int32Array(DEFAULT_SEED.length);
const MD4_ROUNDS = [
  { constant: 0, order: [0, 1, 2, 3, 4, 5, 6, 7], shifts: [3, 7, 11, 19] },
  { constant: 0x5a827999, order: [1, 3, 5, 7, 0, 2, 4, 6], shifts: [3, 5, 9, 13] },
  { constant: 0x6ed9eba1, order: [3, 7, 2, 6, 1, 5, 0, 4], shifts: [3, 9, 11, 15] },
];

function blend(round: number, x: number, y: number, z: number): number {
  if (round === 0) return (x & y) | (~x & z);
  return round === 1 ? (x & y) | (x & z) | (y & z) : x ^ y ^ z;
}

/** MD4's three rounds, with eight steps each in place of sixteen, over each 32 bytes of the name. */
export function halfMd4Hashes(key: Key, seed: readonly number[]): NameHashes {
  const state = md4State;
  state.set(seed);
  for (let at = 0; at < key.length; at += MD4_WORDS * 4) {
    packKey(key, at, md4Key);
    let a = state[0];
    let b = state[1];
    let c = state[2];
    let d = state[3];
    for (let round = 0; round < MD4_ROUNDS.length; round++) {
      const { constant, order, shifts } = MD4_ROUNDS[round];
      for (let step = 0; step < MD4_WORDS; step++) {
        const total = (a + blend(round, b, c, d) + md4Key[order[step]] + constant) | 0;
        const shift = shifts[step % shifts.length];
        a = d;
        d = c;
        c = b;
        b = (total << shift) | (total >>> (32 - shift));
      }
    }
    state[0] += a;
    state[1] += b;
    state[2] += c;
    state[3] += d;
  }
  return { hash: state[1] >>> 0, minorHash: state[2] >>> 0 };
}

const LEGACY = { first: 0x12a3fe2d, second: 0x37abe8f9, factor: 7_152_373, modulus: 0x7fffffff };

/** Linux's `dx_hack_hash`. */
export function legacyHash(key: Key): number {
  let hash = LEGACY.first;
  let previous = LEGACY.second;
  for (let index = 0; index < key.length; index++) {
    const next = (previous + (hash ^ (key.charCodeAt(index) * LEGACY.factor))) | 0;
    previous = hash;
    hash = next < 0 ? (next - LEGACY.modulus) | 0 : next;
  }
  return (hash << 1) >>> 0;
}

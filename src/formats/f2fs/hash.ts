import type { ByteString } from '../../base/names.js';

// The constants of Linux's fs/f2fs/hash.c.
const SEED = [0x67452301, 0xefcdab89];
const TEA_DELTA = 0x9e3779b9;
const TEA_ROUNDS = 16;
const KEY_SIZE = 16;

/** Up to four bytes from `at`, shifted into a word of padding that depends on the length still to hash. */
function keyWord(name: ByteString, at: number, remaining: number): number {
  const half = remaining | (remaining << 8);
  const end = Math.min(at + 4, name.length);
  let word = half | (half << 16);
  for (let index = at; index < end; index++) word = (word << 8) | name.charCodeAt(index);
  return word;
}

function mix(value: number, total: number, first: number, second: number): number {
  return ((value << 4) + first) ^ (value + total) ^ ((value >>> 5) + second);
}

/**
 * The hash that places a name in a directory. In a case-folding directory, give the folded form as well:
 * it is what gets hashed, but a name that merely folds to `.` or `..` is an ordinary one.
 */
export function nameHash(name: ByteString, folded: ByteString = name): number {
  if (name === '.' || name === '..') return 0;
  let [hash, carry] = SEED;
  let at = 0;
  do {
    const remaining = folded.length - at;
    const a = keyWord(folded, at, remaining);
    const b = keyWord(folded, at + 4, remaining);
    const c = keyWord(folded, at + 8, remaining);
    const d = keyWord(folded, at + 12, remaining);
    let left = hash;
    let right = carry;
    for (let round = 1; round <= TEA_ROUNDS; round++) {
      const total = Math.imul(round, TEA_DELTA);
      left = (left + mix(right, total, a, b)) | 0;
      right = (right + mix(left, total, c, d)) | 0;
    }
    hash = (hash + left) | 0;
    carry = (carry + right) | 0;
    at += KEY_SIZE;
  } while (at < folded.length);
  return hash >>> 0;
}

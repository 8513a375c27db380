import type { ByteString } from '../../../base/names.js';
import { WORD } from '../layout.js';
import { wordAt } from './inode.js';

const SHIFT = { name: 5, word: 16 };

const rotateAndMix = (hash: number, shift: number, value: number): number =>
  ((hash << shift) ^ (hash >>> (32 - shift)) ^ value) >>> 0;

/** `padded` is the value in whole words. Older kernels took the name's bytes as signed. */
export function entryHash(name: ByteString, padded: Uint8Array, isSigned = false): number {
  let hash = 0;
  for (let index = 0; index < name.length; index++) {
    const byte = name.charCodeAt(index);
    hash = rotateAndMix(hash, SHIFT.name, isSigned ? (byte << 24) >> 24 : byte);
  }
  for (let word = 0; (word + 1) * WORD.size <= padded.length; word++)
    hash = rotateAndMix(hash, SHIFT.word, wordAt(padded, word));
  return hash;
}

export const blockHash = (entryHashes: number[]): number =>
  entryHashes.reduce((total, hash) => rotateAndMix(total, SHIFT.word, hash), 0);

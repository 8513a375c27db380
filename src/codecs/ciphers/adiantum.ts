// Adiantum, the cipher of devices whose processor has no AES instructions.
//
// A message is split into its last 16 bytes and the bulk before them. A hash of the bulk and the IV is added to the
// last bytes, which are then encrypted with AES. That block is the nonce of an XChaCha12 stream, which encrypts the
// bulk. Last, a hash of the encrypted bulk is subtracted from the block. So each bit depends on the whole message.
import { chacha12 } from '@noble/ciphers/chacha.js';
import { concat } from '../../base/bytes.js';
import { encodeUtf8 } from '../../base/names.js';
import { alignUp } from '../../base/numbers.js';
import { AES_BLOCK, aes, type Cipher, viewOf } from './aes.js';

const CHACHA = { constant: 'expand 32-byte k', doubleRounds: 6, rotations: [16, 12, 8, 7] };
/** The words that each quarter round mixes: the four columns, then the four diagonals. */
const QUARTERS = [
  [0, 4, 8, 12],
  [1, 5, 9, 13],
  [2, 6, 10, 14],
  [3, 7, 11, 15],
  [0, 5, 10, 15],
  [1, 6, 11, 12],
  [2, 7, 8, 13],
  [3, 4, 9, 14],
];
/** Adiantum ends each XChaCha nonce with a 1 in eight bytes. ChaCha takes those, after four bytes of its counter. */
const NONCE_END = Uint8Array.of(0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0);

/** NH hashes `chunk` bytes at a time, once for each pass, with the key moved on by one block. */
const NH = { chunk: 1024, passes: 4, sumSize: 8 };
const KEY_SIZE = { aes: 32, poly1305: 16, nh: NH.chunk + (NH.passes - 1) * AES_BLOCK };
const POLY1305 = { prime: 2n ** 130n - 5n, keyMask: 0x0ffffffc0ffffffc0ffffffc0fffffffn, topBit: 2n ** 128n };

function wordsOf(bytes: Uint8Array): Uint32Array {
  const view = viewOf(bytes);
  const words = new Uint32Array(bytes.length / 4);
  for (let index = 0; index < words.length; index++) words[index] = view.getUint32(4 * index, true);
  return words;
}

function blockToNumber(bytes: Uint8Array, at = 0): bigint {
  const view = viewOf(bytes);
  return view.getBigUint64(at, true) | (view.getBigUint64(at + 8, true) << 64n);
}

/** Modulo 2^128. */
function numberToBlock(value: bigint): Uint8Array {
  const block = new Uint8Array(AES_BLOCK);
  viewOf(block).setBigUint64(0, value, true);
  viewOf(block).setBigUint64(8, value >> 64n, true);
  return block;
}

/** Makes a key from a key and a 16-byte nonce. The package has this step only with 20 rounds. */
function hchacha12(key: Uint8Array, nonce: Uint8Array): Uint8Array {
  const state = wordsOf(concat([encodeUtf8(CHACHA.constant), key, nonce]));
  const mix = (sum: number, addend: number, rotated: number, bits: number): void => {
    state[sum] += state[addend];
    const word = state[rotated] ^ state[sum];
    state[rotated] = (word << bits) | (word >>> (32 - bits));
  };
  for (let round = 0; round < CHACHA.doubleRounds; round++) {
    for (const [a, b, c, d] of QUARTERS) {
      mix(a, b, d, CHACHA.rotations[0]);
      mix(c, d, b, CHACHA.rotations[1]);
      mix(a, b, d, CHACHA.rotations[2]);
      mix(c, d, b, CHACHA.rotations[3]);
    }
  }
  const result = new Uint8Array(key.length);
  const view = viewOf(result);
  const firstAndLastRows = [...state.subarray(0, 4), ...state.subarray(-4)];
  for (const [index, word] of firstAndLastRows.entries()) view.setUint32(4 * index, word, true);
  return result;
}

/** Without the last step, which adds a second key. `message` is whole blocks. */
function poly1305(key: bigint, message: Uint8Array): bigint {
  let hash = 0n;
  for (let at = 0; at < message.length; at += AES_BLOCK)
    hash = ((hash + blockToNumber(message, at) + POLY1305.topBit) * key) % POLY1305.prime;
  return hash;
}

/** A sum of products of words, modulo 2^64. It is kept in three parts that a number holds exactly. */
function nhPass(key: Uint32Array, words: Uint32Array): bigint {
  let low = 0;
  let middle = 0;
  let high = 0;
  for (let block = 0; block < words.length; block += 4) {
    for (let at = block; at < block + 2; at++) {
      const a = words[at] + key[at];
      const b = words[at + 2] + key[at + 2];
      low += (a & 0xffff) * (b & 0xffff);
      middle += (a & 0xffff) * (b >>> 16) + (a >>> 16) * (b & 0xffff);
      high += (a >>> 16) * (b >>> 16);
    }
  }
  return BigInt(low) + (BigInt(middle) << 16n) + (BigInt(high) << 32n);
}

function nh(key: Uint32Array, message: Uint8Array): Uint8Array {
  const sums = new Uint8Array(Math.ceil(message.length / NH.chunk) * NH.passes * NH.sumSize);
  const view = viewOf(sums);
  const words = wordsOf(concat([message], alignUp(message.length, AES_BLOCK)));
  for (let start = 0, at = 0; start < words.length; start += NH.chunk / 4) {
    const chunk = words.subarray(start, start + NH.chunk / 4);
    for (let pass = 0; pass < NH.passes; pass++, at += NH.sumSize)
      view.setBigUint64(at, nhPass(key.subarray(4 * pass), chunk), true);
  }
  return sums;
}

/** The key and the IV have 32 bytes each. */
export function adiantum(key: Uint8Array): Cipher {
  // The other keys are cut from the stream whose whole nonce is the number 1.
  const zeros = new Uint8Array(KEY_SIZE.aes + 2 * KEY_SIZE.poly1305 + KEY_SIZE.nh);
  const keys = chacha12(hchacha12(key, numberToBlock(1n)), new Uint8Array(NONCE_END.length), zeros);
  const blocks = aes(keys.subarray(0, KEY_SIZE.aes));
  const headerKey = blockToNumber(keys, KEY_SIZE.aes) & POLY1305.keyMask;
  const bulkKey = blockToNumber(keys, KEY_SIZE.aes + KEY_SIZE.poly1305) & POLY1305.keyMask;
  const nhKey = wordsOf(keys.subarray(-KEY_SIZE.nh));

  const hash = (bulk: Uint8Array, iv: Uint8Array): bigint => {
    const header = concat([numberToBlock(BigInt(8 * bulk.length)), iv]);
    return poly1305(headerKey, header) + poly1305(bulkKey, nh(nhKey, bulk));
  };
  const run = (direction: keyof Cipher) => (message: Uint8Array, iv: Uint8Array) => {
    const bulk = message.subarray(0, -AES_BLOCK);
    const block = numberToBlock(blockToNumber(message, bulk.length) + hash(bulk, iv));
    const newBlock = blocks[direction](block);
    const nonce = direction === 'encrypt' ? newBlock : block;
    const newBulk = chacha12(hchacha12(key, nonce), NONCE_END, bulk);
    return concat([newBulk, numberToBlock(blockToNumber(newBlock) - hash(newBulk, iv))]);
  };
  return { encrypt: run('encrypt'), decrypt: run('decrypt') };
}

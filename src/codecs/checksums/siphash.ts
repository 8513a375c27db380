// SipHash-2-4, a keyed hash of 64 bits.
import { concat } from '../../base/bytes.js';
import { alignUp } from '../../base/numbers.js';

const WORD_SIZE = 8;
const START = [0x736f6d6570736575n, 0x646f72616e646f6dn, 0x6c7967656e657261n, 0x7465646279746573n];
const ROUNDS = { perWord: 2, final: 4 };

const rotate = (word: bigint, bits: bigint): bigint => (word << bits) | (word >> (64n - bits));

const wordAt = (bytes: Uint8Array, at: number): bigint =>
  new DataView(bytes.buffer, bytes.byteOffset).getBigUint64(at, true);

/** The key has 16 bytes. */
export function siphash(key: Uint8Array, message: Uint8Array): bigint {
  const state = BigUint64Array.from(START, (word, index) => word ^ wordAt(key, (index % 2) * WORD_SIZE));
  const mix = (sum: number, rotated: number, bits: bigint): void => {
    state[sum] += state[rotated];
    state[rotated] = rotate(state[rotated], bits) ^ state[sum];
  };
  const runRounds = (count: number): void => {
    for (let round = 0; round < count; round++) {
      mix(0, 1, 13n);
      state[0] = rotate(state[0], 32n);
      mix(2, 3, 16n);
      mix(0, 3, 21n);
      mix(2, 1, 17n);
      state[2] = rotate(state[2], 32n);
    }
  };
  const padded = concat([message], alignUp(message.length + 1, WORD_SIZE));
  padded[padded.length - 1] = message.length;
  for (let at = 0; at < padded.length; at += WORD_SIZE) {
    const word = wordAt(padded, at);
    state[3] ^= word;
    runRounds(ROUNDS.perWord);
    state[0] ^= word;
  }
  state[2] ^= 0xffn;
  runRounds(ROUNDS.final);
  return state[0] ^ state[1] ^ state[2] ^ state[3];
}

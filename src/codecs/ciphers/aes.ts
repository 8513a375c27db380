// The modes of AES that Linux encrypts files with. Each is built on whole blocks, which the host may do faster.
import { ecb } from '@noble/ciphers/aes.js';
import { concat } from '../../base/bytes.js';
import { type BlockCipher, host } from '../../base/host.js';
import { alignUp } from '../../base/numbers.js';
import { createSha256 } from '../checksums/sha256.js';

export const AES_BLOCK = 16;

/** The result is new memory, as long as the input. The input has at least one AES block. */
export interface Cipher {
  encrypt(plaintext: Uint8Array, iv: Uint8Array): Uint8Array;
  decrypt(ciphertext: Uint8Array, iv: Uint8Array): Uint8Array;
}

/** Each block on its own, which is ECB. */
export function aes(key: Uint8Array): BlockCipher {
  const portable = (): BlockCipher => ecb(key, { disablePadding: true });
  return (
    host.aes?.(key) ?? {
      encrypt: (blocks) => portable().encrypt(blocks),
      decrypt: (blocks) => portable().decrypt(blocks),
    }
  );
}

export const viewOf = (bytes: Uint8Array): DataView =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** `bytes` are whole blocks, and `mask` is at least as long. */
function xor(bytes: Uint8Array, mask: Uint8Array): Uint8Array {
  const result = new Uint8Array(bytes.length);
  const source = viewOf(bytes);
  const other = viewOf(mask);
  const target = viewOf(result);
  for (let at = 0; at < bytes.length; at += 4)
    target.setInt32(at, source.getInt32(at, true) ^ other.getInt32(at, true), true);
  return result;
}

/** What is left of x^128 in XTS's field. */
const XTS_REDUCTION = 0x87;

/** The tweak of each block is twice that of the block before, in GF(2^128). */
function xtsTweaks(first: Uint8Array, length: number): Uint8Array {
  const tweaks = new Uint8Array(length);
  const view = viewOf(tweaks);
  tweaks.set(first);
  for (let at = AES_BLOCK; at < length; at += AES_BLOCK) {
    let carry = tweaks[at - 1] & 0x80 ? XTS_REDUCTION : 0;
    for (let wordAt = at; wordAt < at + AES_BLOCK; wordAt += 4) {
      const word = view.getInt32(wordAt - AES_BLOCK, true);
      view.setInt32(wordAt, (word << 1) ^ carry, true);
      carry = word >>> 31;
    }
  }
  return tweaks;
}

/** For whole blocks. The first half of the key is for the data, and the second for the tweak. */
export function xts(key: Uint8Array): Cipher {
  const ofData = aes(key.subarray(0, key.length / 2));
  const ofTweak = aes(key.subarray(key.length / 2));
  const run = (direction: keyof Cipher) => (bytes: Uint8Array, iv: Uint8Array) => {
    const tweaks = xtsTweaks(ofTweak.encrypt(iv), bytes.length);
    return xor(ofData[direction](xor(bytes, tweaks)), tweaks);
  };
  return { encrypt: run('encrypt'), decrypt: run('decrypt') };
}

function cbc(blocks: BlockCipher): Cipher {
  return {
    encrypt(plaintext, iv) {
      const ciphertext = new Uint8Array(plaintext.length);
      let previous = iv;
      for (let at = 0; at < plaintext.length; at += AES_BLOCK) {
        previous = blocks.encrypt(xor(plaintext.subarray(at, at + AES_BLOCK), previous));
        ciphertext.set(previous, at);
      }
      return ciphertext;
    },
    decrypt: (ciphertext, iv) => xor(blocks.decrypt(ciphertext), concat([iv, ciphertext])),
  };
}

/** CBC for whole blocks, whose IV is first encrypted with the hash of the key. */
export function cbcEssiv(key: Uint8Array): Cipher {
  const chained = cbc(aes(key));
  const ofIv = aes(createSha256().update(key).digest());
  return {
    encrypt: (plaintext, iv) => chained.encrypt(plaintext, ofIv.encrypt(iv)),
    decrypt: (ciphertext, iv) => chained.decrypt(ciphertext, ofIv.encrypt(iv)),
  };
}

function withLastBlocksSwapped(blocks: Uint8Array): Uint8Array {
  if (blocks.length === AES_BLOCK) return blocks;
  const before = blocks.subarray(0, -2 * AES_BLOCK);
  return concat([before, blocks.subarray(-AES_BLOCK), blocks.subarray(-2 * AES_BLOCK, -AES_BLOCK)]);
}

/**
 * CBC with ciphertext stealing, for any length. The plaintext is padded with zeros and encrypted, the last two blocks
 * change places, and the result is cut to the plaintext's length. Nothing is lost by the cut: those bytes were
 * chained with the zeros, so decrypting the final block gives them back.
 */
export function cbcCts(key: Uint8Array): Cipher {
  const blocks = aes(key);
  const chained = cbc(blocks);
  return {
    encrypt(plaintext, iv) {
      const padded = concat([plaintext], alignUp(plaintext.length, AES_BLOCK));
      return withLastBlocksSwapped(chained.encrypt(padded, iv)).subarray(0, plaintext.length);
    },
    decrypt(ciphertext, iv) {
      const { length } = ciphertext;
      const whole = concat([ciphertext], alignUp(length, AES_BLOCK));
      if (whole.length > length) {
        const final = blocks.decrypt(whole.subarray(-2 * AES_BLOCK, -AES_BLOCK));
        whole.set(final.subarray(length % AES_BLOCK), length);
      }
      return chained.decrypt(withLastBlocksSwapped(whole), iv).subarray(0, length);
    },
  };
}

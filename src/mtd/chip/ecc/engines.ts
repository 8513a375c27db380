// The error-correcting codes that a page layout can name.
import { fromHex } from '../../../base/bytes.js';
import { Bch, type BitOrder } from '../../../codecs/ecc/bch.js';
import { REED_SOLOMON_STRENGTH, ReedSolomon } from '../../../codecs/ecc/reed-solomon.js';
import { explainHamming, HAMMING_BYTES, HAMMING_STEP, hammingCode } from '../hamming.js';
import type { EccCode } from '../page-layout.js';

/** Computes one code. The message starts at the byte `at`, and its length is the engine's own. */
export interface EccEngine {
  readonly codeBits: number;
  encode(message: Uint8Array, at: number, code: Uint8Array): void;
  isClean(message: Uint8Array, at: number, code: Uint8Array): boolean;
  /** The flipped bits, counted through the message and then the code. Undefined if there are too many. */
  findFlips(message: Uint8Array, at: number, code: Uint8Array): readonly number[] | undefined;
}

/** The Hamming and Reed-Solomon engines count bit 0 of a byte first, whatever the page's order. */
export const FIXED_BIT_ORDER: BitOrder = 'lsb';

function hammingDifference(message: Uint8Array, at: number, code: Uint8Array): number {
  return ((code[0] << 16) | (code[1] << 8) | code[2]) ^ hammingCode(message, at);
}

const hamming: EccEngine = {
  codeBits: 8 * HAMMING_BYTES,

  encode(message, at, code) {
    const value = hammingCode(message, at);
    for (let index = 0; index < HAMMING_BYTES; index++)
      code[index] = value >>> (8 * (HAMMING_BYTES - 1 - index));
  },

  isClean: (message, at, code) => hammingDifference(message, at, code) === 0,

  findFlips(message, at, code) {
    const difference = hammingDifference(message, at, code);
    if (difference === 0) return [];
    const verdict = explainHamming(difference);
    if (verdict === 'uncorrectable') return undefined;
    if (verdict !== 'code-flipped') return [8 * verdict.byte + verdict.bit];
    const bit = Math.log2(difference);
    return [8 * (HAMMING_STEP + HAMMING_BYTES - 1 - (bit >> 3)) + (bit & 7)];
  },
};

export function engineFor(code: EccCode, bitOrder: BitOrder, messageBits: number): EccEngine {
  if (code.engine === 'hamming') return hamming;
  if (code.engine === 'reed-solomon') return new ReedSolomon(messageBits / 8);
  const mask = code.mask === undefined || code.mask === 'erased' ? code.mask : fromHex(code.mask);
  return new Bch({ polynomial: code.polynomial, strength: code.t, bitOrder, messageBits, mask });
}

/** How many flipped bits one code corrects. */
export function strengthOf(code: EccCode): number {
  if (code.engine === 'reed-solomon') return REED_SOLOMON_STRENGTH;
  return code.engine === 'hamming' ? 1 : code.t;
}

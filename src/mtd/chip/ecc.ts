// The error-correcting codes that a page layout can name.
import { explainHamming, HAMMING_BYTES, hammingCode } from './hamming.js';

/**
 * What a code says of its message. A list holds the bits of the message that have flipped, each as
 * 8 × byte + bit. It is empty if only the code itself was hit.
 */
export type EccVerdict = 'clean' | 'uncorrectable' | readonly number[];

/** Computes one kind of code. The message starts at `at`, and its length is the engine's own. */
export interface EccEngine {
  encode(message: Uint8Array, at: number, code: Uint8Array): void;
  check(message: Uint8Array, at: number, code: Uint8Array): EccVerdict;
}

const hamming: EccEngine = {
  encode(message, at, code) {
    const value = hammingCode(message, at);
    for (let index = 0; index < HAMMING_BYTES; index++)
      code[index] = value >>> (8 * (HAMMING_BYTES - 1 - index));
  },

  check(message, at, code) {
    const stored = (code[0] << 16) | (code[1] << 8) | code[2];
    const difference = stored ^ hammingCode(message, at);
    if (difference === 0) return 'clean';
    const verdict = explainHamming(difference);
    if (verdict === 'uncorrectable') return verdict;
    return verdict === 'code-flipped' ? [] : [8 * verdict.byte + verdict.bit];
  },
};

export type EccEngineName = 'hamming';
export const ECC_ENGINES: Readonly<Record<EccEngineName, EccEngine>> = { hamming };

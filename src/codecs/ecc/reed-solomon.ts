// The Reed-Solomon code of Qualcomm's older NAND controllers. It corrects any four damaged symbols.
//
// A symbol is an element of GF(2^10). Each message byte is one symbol, and eight check symbols follow, packed from the
// lowest bit up into 10 bytes. As a polynomial, with the first symbol highest, a codeword is a multiple of
// (x + α)(x + α²) … (x + α⁸). Errors are located as in BCH (error-locator.ts), and Forney's formula gives their values.
import { FlashfsError } from '../../base/errors.js';
import { errorLocator, errorPowers } from './error-locator.js';
import { GaloisField } from './galois-field.js';

const POLYNOMIAL = 0x409;
const SYMBOL_BITS = 10;
const SYMBOLS = 1 << SYMBOL_BITS;
const CHECK_SYMBOLS = 8;

/** In bytes. */
export const MAX_REED_SOLOMON_MESSAGE: number = SYMBOLS - 1 - CHECK_SYMBOLS;

export const REED_SOLOMON_STRENGTH: number = CHECK_SYMBOLS / 2;
export const REED_SOLOMON_BITS: number = CHECK_SYMBOLS * SYMBOL_BITS;

/** Row s is s times the generator's lower terms, the highest first. */
function feedbackTable(field: GaloisField): Uint16Array {
  const exponents = Array.from({ length: CHECK_SYMBOLS }, (_, index) => index + 1);
  const terms = field.polynomialWithRoots(exponents).reverse().slice(1);
  return Uint16Array.from({ length: SYMBOLS * CHECK_SYMBOLS }, (_, index) =>
    field.multiply(Math.floor(index / CHECK_SYMBOLS), terms[index % CHECK_SYMBOLS]),
  );
}

/** A polynomial's value at x. Its lowest coefficient comes first. */
function valueAt(field: GaloisField, coefficients: readonly number[], x: number): number {
  return coefficients.reduceRight((total, coefficient) => field.multiply(total, x) ^ coefficient, 0);
}

/** Forney's formula: the error at x^power is Ω(1/X) / Λ′(1/X), where X = α^power and Ω = syndromes · Λ mod x⁸. */
function errorValue(field: GaloisField, syndromes: number[], locator: number[], power: number): number {
  const evaluator = syndromes.map((_, degree) =>
    locator.reduce((total, term, index) => total ^ field.multiply(term, syndromes[degree - index] ?? 0), 0),
  );
  // In a binary field, the terms of even degree vanish from a derivative.
  const derivative = locator.slice(1).map((term, degree) => (degree % 2 === 0 ? term : 0));
  const inverse = field.power(field.order - power);
  return field.divide(valueAt(field, evaluator, inverse), valueAt(field, derivative, inverse));
}

/** Its methods work as those of `Bch` do, with bits counted in LSB order. An erased sector is no codeword. */
export class ReedSolomon {
  readonly codeBits: number = REED_SOLOMON_BITS;
  readonly codeBytes: number = REED_SOLOMON_BITS / 8;
  private readonly messageBytes: number;
  private readonly field = GaloisField.of(POLYNOMIAL);
  private readonly feedback = feedbackTable(this.field);
  /** The check symbols, the highest first, and then a zero that moves in when they move up. */
  private readonly register = new Uint16Array(CHECK_SYMBOLS + 1);

  constructor(messageBytes: number) {
    if (!Number.isInteger(messageBytes) || messageBytes < 1 || messageBytes > MAX_REED_SOLOMON_MESSAGE)
      throw new FlashfsError(
        'usage',
        `Reed-Solomon protects from 1 to ${MAX_REED_SOLOMON_MESSAGE} whole bytes, not ${messageBytes}`,
      );
    this.messageBytes = messageBytes;
  }

  encode(message: Uint8Array, at: number, code: Uint8Array, codeAt = 0): void {
    this.divide(message, at);
    code.fill(0, codeAt, codeAt + this.codeBytes);
    for (let index = 0; index < CHECK_SYMBOLS; index++) {
      const bit = index * SYMBOL_BITS;
      const shifted = this.register[index] << (bit & 7);
      code[codeAt + (bit >> 3)] |= shifted;
      code[codeAt + (bit >> 3) + 1] |= shifted >> 8;
    }
  }

  /** Leaves the stored check symbols XOR the computed ones in the register. */
  isClean(message: Uint8Array, at: number, code: Uint8Array, codeAt = 0): boolean {
    this.divide(message, at);
    let any = 0;
    for (let index = 0; index < CHECK_SYMBOLS; index++) {
      const bit = index * SYMBOL_BITS;
      const pair = code[codeAt + (bit >> 3)] | (code[codeAt + (bit >> 3) + 1] << 8);
      this.register[index] ^= (pair >> (bit & 7)) % SYMBOLS;
      any |= this.register[index];
    }
    return any === 0;
  }

  correct(message: Uint8Array, at: number, code: Uint8Array, codeAt = 0): number | undefined {
    const flips = this.findFlips(message, at, code, codeAt);
    for (const bit of flips ?? []) {
      const inCode = (bit >> 3) - this.messageBytes;
      if (inCode < 0) message[at + (bit >> 3)] ^= 1 << (bit & 7);
      else code[codeAt + inCode] ^= 1 << (bit & 7);
    }
    return flips?.length;
  }

  findFlips(message: Uint8Array, at: number, code: Uint8Array, codeAt = 0): readonly number[] | undefined {
    if (this.isClean(message, at, code, codeAt)) return [];
    const { field, messageBytes } = this;
    const difference = Array.from(this.register.subarray(0, CHECK_SYMBOLS)).reverse();
    const syndromes = difference.map((_, index) => valueAt(field, difference, field.power(index + 1)));
    const locator = errorLocator(field, syndromes, false);
    if (locator.length - 1 > REED_SOLOMON_STRENGTH) return undefined;
    const length = messageBytes + CHECK_SYMBOLS;
    const powers = errorPowers(field, locator, length);
    if (!powers) return undefined;

    const flips: number[] = [];
    for (const power of powers) {
      const value = errorValue(field, syndromes, locator, power);
      const symbol = length - 1 - power;
      const inMessage = symbol < messageBytes;
      // The top two bits of a message symbol are not stored, so they cannot have flipped.
      if (inMessage && value > 0xff) return undefined;
      const firstBit = inMessage ? 8 * symbol : 8 * messageBytes + SYMBOL_BITS * (symbol - messageBytes);
      for (let bit = 0; bit < SYMBOL_BITS; bit++) if ((value >> bit) & 1) flips.push(firstBit + bit);
    }
    return flips;
  }

  private divide(message: Uint8Array, start: number): void {
    const { register, feedback } = this;
    register.fill(0);
    for (let at = start; at < start + this.messageBytes; at++) {
      const row = (register[0] ^ message[at]) * CHECK_SYMBOLS;
      for (let index = 0; index < CHECK_SYMBOLS; index++)
        register[index] = register[index + 1] ^ feedback[row + index];
    }
  }
}

// Binary BCH, the code of nearly every NAND controller. It corrects up to t flipped bits in a message and its code.
//
// Read the message and then the code as one polynomial over GF(2), with the first bit as its highest coefficient. The
// code is chosen so that this codeword is a multiple of the generator: the least binary polynomial that has α, α² …
// α^2t as roots, where α generates the field GF(2^m). So the code is the remainder of (message · x^degree) by the
// generator, and checking a codeword means computing that remainder again (bch-divider.ts).
//
// If the two codes differ, their difference is the remainder of the flipped bits alone. Its values at α … α^2t, the
// syndromes, give the positions of up to t flips (error-locator.ts). More flips nearly always give no solution, or one
// that lies outside the codeword, which is shorter than the 2^m − 1 bits that the field allows. They can also come
// within t bits of another codeword, and no decoder can tell: with 512 bytes that happens to about 1 in 400 such
// words at t = 4, and to 1 in 10 million at t = 8.
//
// Many controllers XOR the code with a constant mask, most often the one that makes an erased sector a codeword.
import { ERASED, filled } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { hex } from '../../base/numbers.js';
import { BchDivider, type BitOrder, bitMask } from './bch-divider.js';
import { errorLocator, errorPowers } from './error-locator.js';
import { fieldBits, GaloisField, isPrimitive, MAX_FIELD_BITS, MIN_FIELD_BITS } from './galois-field.js';

export type { BitOrder };

/** Beyond the strongest controllers, and low enough that a description cannot ask for huge tables. */
export const MAX_BCH_STRENGTH = 128;

const NO_FLIPS: readonly number[] = [];

export interface BchParameters {
  /** The field's primitive polynomial, such as 0x201b. Its degree is m. */
  polynomial: number;
  /** t: how many flipped bits are corrected. */
  strength: number;
  /** Of the message and of the code. If either ends within a byte, it takes that byte's first bits in this order. */
  bitOrder: BitOrder;
  messageBits: number;
  /** What the code is XORed with, in the code's own form. `erased` makes all ones a codeword. */
  mask?: 'erased' | Uint8Array;
}

/** The generator, with one bit for each coefficient. Its degree is m·t, or a little less for t above 64 or small m. */
export function bchGenerator(polynomial: number, strength: number): bigint {
  const field = GaloisField.of(polynomial);
  // An even power of α is the square of a lower one, and has the same minimal polynomial.
  const factors = new Set<number>();
  for (let exponent = 1; exponent < 2 * strength; exponent += 2)
    factors.add(field.minimalPolynomial(exponent));
  let generator = 1n;
  for (const factor of factors) {
    let product = 0n;
    for (let degree = 0; degree <= field.m; degree++)
      if ((factor >> degree) & 1) product ^= generator << BigInt(degree);
    generator = product;
  }
  return generator;
}

/** The generators that have been asked for, by polynomial and strength. Detection asks for the same few many times. */
const generators = new Map<string, bigint>();

function invalid(reason: string): FlashfsError {
  return new FlashfsError('usage', `not a BCH code: ${reason}`);
}

function checkedGenerator(polynomial: number, strength: number): bigint {
  const key = `${polynomial} ${strength}`;
  const known = generators.get(key);
  if (known) return known;
  if (!isPrimitive(polynomial))
    throw invalid(
      `${hex(polynomial)} is not a primitive polynomial of degree ${MIN_FIELD_BITS} to ${MAX_FIELD_BITS}`,
    );
  if (!Number.isInteger(strength) || strength < 1 || strength > MAX_BCH_STRENGTH)
    throw invalid(`the strength must be from 1 to ${MAX_BCH_STRENGTH}, not ${strength}`);
  const generator = bchGenerator(polynomial, strength);
  generators.set(key, generator);
  return generator;
}

/**
 * One BCH code. In every method the message starts at the byte `at`, and the code at the byte `codeAt`. The bits that
 * fill up the code's last byte are padding: they are written as the mask has them, and never checked.
 */
export class Bch {
  readonly parameters: BchParameters;
  readonly codeBits: number;
  readonly codeBytes: number;
  private readonly generator: bigint;
  /** The bits of the code's last byte that are not padding. */
  private readonly lastByteBits: number;
  /** Built at the first use. */
  private tables?: { divider: BchDivider; mask: Uint8Array };

  /** Throws a usage error if there is no such code. */
  constructor(parameters: BchParameters) {
    const { polynomial, strength, bitOrder, messageBits, mask } = parameters;
    this.parameters = parameters;
    this.generator = checkedGenerator(polynomial, strength);
    this.codeBits = this.generator.toString(2).length - 1;
    this.codeBytes = Math.ceil(this.codeBits / 8);
    const padding = 8 * this.codeBytes - this.codeBits;
    this.lastByteBits = bitOrder === 'msb' ? (0xff << padding) & 0xff : 0xff >> padding;

    const room = Math.max(0, 2 ** fieldBits(polynomial) - 1 - this.codeBits);
    if (!Number.isInteger(messageBits) || messageBits < 1 || messageBits > room)
      throw invalid(
        `${hex(polynomial)} with strength ${strength} protects up to ${room} bits, not ${messageBits}`,
      );
    if (typeof mask === 'object' && mask.length !== this.codeBytes)
      throw invalid(`the mask must have ${this.codeBytes} bytes, as the code has, not ${mask.length}`);
  }

  /** Writes `codeBytes` bytes. */
  encode(message: Uint8Array, at: number, code: Uint8Array, codeAt = 0): void {
    const { divider, mask } = this.tables ?? this.buildTables();
    const remainder = divider.remainder(message, at, this.parameters.messageBits);
    for (let index = 0; index < remainder.length; index++)
      code[codeAt + index] = remainder[index] ^ mask[index];
  }

  isClean(message: Uint8Array, at: number, code: Uint8Array, codeAt = 0): boolean {
    return this.difference(message, at, code, codeAt) === undefined;
  }

  /**
   * Mends the message and the code in place, and returns how many bits had flipped in both. If they are beyond
   * correction, nothing is changed and the result is undefined. So it is for an erased sector, unless the mask is `erased`.
   */
  correct(message: Uint8Array, at: number, code: Uint8Array, codeAt = 0): number | undefined {
    const flips = this.findFlips(message, at, code, codeAt);
    if (!flips) return undefined;
    const { messageBits, bitOrder } = this.parameters;
    for (const bit of flips) {
      const inCode = bit - messageBits;
      if (inCode < 0) message[at + (bit >> 3)] ^= bitMask(bit, bitOrder);
      else code[codeAt + (inCode >> 3)] ^= bitMask(inCode, bitOrder);
    }
    return flips.length;
  }

  /**
   * The flipped bits, or undefined if there are too many. They are counted in the code's bit order from the start of
   * the message, and those from `messageBits` on are in the code.
   */
  findFlips(message: Uint8Array, at: number, code: Uint8Array, codeAt = 0): readonly number[] | undefined {
    const difference = this.difference(message, at, code, codeAt);
    if (!difference) return NO_FLIPS;
    const { polynomial, strength, messageBits } = this.parameters;
    const field = GaloisField.of(polynomial);
    const locator = errorLocator(field, this.syndromes(field, difference), true);
    if (locator.length - 1 > strength) return undefined;
    const length = messageBits + this.codeBits;
    return errorPowers(field, locator, length)?.map((power) => length - 1 - power);
  }

  /** The stored code XOR the computed one, or undefined if they agree. */
  private difference(
    message: Uint8Array,
    at: number,
    code: Uint8Array,
    codeAt: number,
  ): Uint8Array | undefined {
    const { divider, mask } = this.tables ?? this.buildTables();
    const difference = divider.remainder(message, at, this.parameters.messageBits);
    const last = difference.length - 1;
    let any = 0;
    for (let index = 0; index <= last; index++) {
      const byte =
        (difference[index] ^ mask[index] ^ code[codeAt + index]) & (index < last ? 0xff : this.lastByteBits);
      difference[index] = byte;
      any |= byte;
    }
    return any === 0 ? undefined : difference;
  }

  /** The values of the difference at α, α² … α^2t. */
  private syndromes(field: GaloisField, difference: Uint8Array): number[] {
    const { strength, bitOrder } = this.parameters;
    const syndromes = new Array<number>(2 * strength).fill(0);
    for (let bit = 0; bit < this.codeBits; bit++) {
      if (!(difference[bit >> 3] & bitMask(bit, bitOrder))) continue;
      const power = this.codeBits - 1 - bit;
      for (let odd = 1; odd < 2 * strength; odd += 2) syndromes[odd - 1] ^= field.power(odd * power);
    }
    // A binary polynomial's value at a square is the square of its value.
    for (let half = 1; half <= strength; half++)
      syndromes[2 * half - 1] = field.multiply(syndromes[half - 1], syndromes[half - 1]);
    return syndromes;
  }

  private buildTables(): { divider: BchDivider; mask: Uint8Array } {
    const { bitOrder, messageBits, mask = new Uint8Array(this.codeBytes) } = this.parameters;
    const divider = BchDivider.of(this.generator, bitOrder);
    if (mask === 'erased') {
      const plain = divider.remainder(filled(Math.ceil(messageBits / 8), ERASED), 0, messageBits);
      this.tables = { divider, mask: plain.map((byte) => byte ^ ERASED) };
    } else {
      this.tables = { divider, mask: Uint8Array.from(mask) };
    }
    return this.tables;
  }
}

// Finds the field of an unknown BCH code, from words that are within a few flipped bits of its codewords.
//
// GF(2^14) has 756 primitive polynomials, and GF(2^13) has 630. But all fields of one size are the same field: each
// polynomial only names another element, α^k, as its generator. So a word is evaluated once at every element of one
// field, and its syndromes under any polynomial are then the values at α^k, α^2k, α^3k and so on.
//
// Under the right polynomial, the syndromes of a word with fewer than t flips obey a recurrence shorter than t. Under a
// wrong one they are random, and do so once in 2^m times. Unlike a common divisor of codewords, this needs no word
// that is free of flips.
import { gcd } from '../../base/numbers.js';
import { errorLocator, errorPowers } from './error-locator.js';
import { GaloisField } from './galois-field.js';

/** The sizes of field that are searched, each with any one of its primitive polynomials. */
export const SEARCHED_FIELDS: ReadonlyMap<number, number> = new Map([
  [13, 0x201b],
  [14, 0x402b],
]);

/** A word's value at α^e, for every exponent e. It is linear: XOR two spectra for that of the XOR of two words. */
export type Spectrum = Uint16Array;

export class FieldSearch {
  private readonly field: GaloisField;
  /** The exponents, in classes of repeated squares. A word's value at the first of a class gives the others. */
  private readonly classes: number[][] = [];
  /** One exponent k for each primitive polynomial, which has α^k as a root. */
  private readonly generators: number[];

  constructor(polynomial: number) {
    this.field = GaloisField.of(polynomial);
    const { order } = this.field;
    const seen = new Uint8Array(order);
    for (let exponent = 1; exponent < order; exponent++) {
      if (seen[exponent]) continue;
      const conjugates = this.field.conjugates(exponent);
      for (const conjugate of conjugates) seen[conjugate] = 1;
      this.classes.push(conjugates);
    }
    this.generators = this.classes.map(([first]) => first).filter((exponent) => gcd(exponent, order) === 1);
  }

  /** For words of one length, in MSB order. Zero bits at their ends do no harm: they only move the flips along. */
  spectra(words: readonly Uint8Array[]): Spectrum[] {
    const { field } = this;
    const spectra = words.map(() => new Uint16Array(field.order));
    const byteValues = new Uint16Array(256);
    for (const conjugates of this.classes) {
      const [exponent] = conjugates;
      for (let bit = 0; bit < 8; bit++) {
        const value = field.power(exponent * bit);
        for (let lower = 0; lower < 1 << bit; lower++)
          byteValues[(1 << bit) | lower] = value ^ byteValues[lower];
      }
      for (let index = 0; index < words.length; index++) {
        let value = evaluate(field, words[index], byteValues, (8 * exponent) % field.order);
        for (const conjugate of conjugates) {
          spectra[index][conjugate] = value;
          value = field.multiply(value, value);
        }
      }
    }
    return spectra;
  }

  /** The polynomials under which two words of `length` bits differ by a codeword and fewer than `strength` flips. */
  polynomialsForPair(a: Spectrum, b: Spectrum, strength: number, length: number): number[] {
    const fits = (generator: number): boolean => {
      const locator = this.locator(generator, a, b, strength);
      return locator.length - 1 < strength && this.pointsIntoWord(generator, locator, length);
    };
    return this.generators.filter(fits).map((generator) => this.field.minimalPolynomial(generator));
  }

  /**
   * The same for several words and one reference, but with up to `strength` flips in each. That needs the locator's
   * roots under every polynomial, which is slower, and under a weak code one word alone would often fit by chance.
   */
  polynomialsForAll(
    words: readonly Spectrum[],
    reference: Spectrum,
    strength: number,
    length: number,
  ): number[] {
    const fits = (generator: number): boolean =>
      words.every((word) => {
        const locator = this.locator(generator, word, reference, strength);
        return locator.length - 1 <= strength && this.pointsIntoWord(generator, locator, length);
      });
    return this.generators.filter(fits).map((generator) => this.field.minimalPolynomial(generator));
  }

  private locator(generator: number, a: Spectrum, b: Spectrum, strength: number): number[] {
    const syndromes: number[] = [];
    for (let multiple = 1; multiple <= 2 * strength; multiple++) {
      const exponent = (generator * multiple) % this.field.order;
      syndromes.push(a[exponent] ^ b[exponent]);
    }
    return errorLocator(this.field, syndromes, true);
  }

  /** With α^k as the generator, a flip at x^p has the locator α^kp. */
  private pointsIntoWord(generator: number, locator: readonly number[], length: number): boolean {
    const { order } = this.field;
    const exponents = errorPowers(this.field, locator, order);
    if (!exponents) return false;
    const inverse = modularInverse(generator, order);
    return exponents.every((exponent) => (exponent * inverse) % order < length);
  }
}

/** The x for which value · x is 1 modulo `modulus`, by Euclid's algorithm. The two must have no common factor. */
function modularInverse(value: number, modulus: number): number {
  if (value === 1) return 1;
  return modulus - (modularInverse(modulus % value, value) * modulus - 1) / value;
}

/** A word's value at one element, given each byte's value there and the logarithm of the element's eighth power. */
function evaluate(field: GaloisField, word: Uint8Array, byteValues: Uint16Array, logPerByte: number): number {
  const { powers, logs, order } = field;
  let total = 0;
  let logOfPlace = 0;
  for (let at = word.length - 1; at >= 0; at--) {
    const value = byteValues[word[at]];
    if (value !== 0) total ^= powers[logs[value] + logOfPlace];
    // This reduces modulo the order without a branch, which the processor would often mispredict.
    logOfPlace += logPerByte - order;
    logOfPlace += (logOfPlace >> 31) & order;
  }
  return total;
}

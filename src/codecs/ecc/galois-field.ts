// The finite field GF(2^m), in which BCH and Reed-Solomon codes do their arithmetic.
//
// An element is a polynomial over GF(2) of degree below m, held as the bits of a number, so addition is XOR. A
// primitive polynomial of degree m defines the field: with it, the powers of α (the element x, or 2) run through every
// element but zero. Tables of those powers and of their logarithms turn a multiplication into an addition.

export const MIN_FIELD_BITS = 5;
export const MAX_FIELD_BITS = 15;

/** How many fields stay built. One takes up to 192 KiB, and a dump needs few. */
const CACHED_FIELDS = 16;
const built = new Map<number, GaloisField>();

/** The m of the field that a polynomial defines, which is its degree. */
export function fieldBits(polynomial: number): number {
  return 31 - Math.clz32(polynomial);
}

function timesAlpha(element: number, polynomial: number, m: number): number {
  return (element << 1) ^ (element >>> (m - 1) ? polynomial : 0);
}

/** Whether a polynomial is primitive, and of a degree that is supported. */
export function isPrimitive(polynomial: number): boolean {
  const m = fieldBits(polynomial);
  if (polynomial >>> 0 !== polynomial || m < MIN_FIELD_BITS || m > MAX_FIELD_BITS) return false;
  let element = 1;
  for (let exponent = 1; exponent < 1 << m; exponent++) {
    element = timesAlpha(element, polynomial, m);
    if (element === 1) return exponent === (1 << m) - 1;
  }
  return false;
}

export class GaloisField {
  readonly m: number;
  /** How many elements are not zero: 2^m − 1. Exponents count modulo this. */
  readonly order: number;
  /** α^i. The table runs twice round, so that the sum of two logarithms needs no reduction. */
  readonly powers: Uint16Array;
  readonly logs: Uint16Array;

  /** The field of a polynomial that `isPrimitive`. */
  static of(polynomial: number): GaloisField {
    const known = built.get(polynomial);
    if (known) return known;
    if (built.size >= CACHED_FIELDS) built.clear();
    const field = new GaloisField(polynomial);
    built.set(polynomial, field);
    return field;
  }

  private constructor(polynomial: number) {
    this.m = fieldBits(polynomial);
    this.order = (1 << this.m) - 1;
    this.powers = new Uint16Array(2 * this.order);
    this.logs = new Uint16Array(this.order + 1);
    let element = 1;
    for (let exponent = 0; exponent < this.order; exponent++) {
      this.powers[exponent] = element;
      this.logs[element] = exponent;
      element = timesAlpha(element, polynomial, this.m);
    }
    this.powers.copyWithin(this.order, 0, this.order);
  }

  /** α to any power that is not negative. */
  power(exponent: number): number {
    return this.powers[exponent % this.order];
  }

  multiply(a: number, b: number): number {
    return a === 0 || b === 0 ? 0 : this.powers[this.logs[a] + this.logs[b]];
  }

  /** `b` must not be zero. */
  divide(a: number, b: number): number {
    return a === 0 ? 0 : this.powers[this.logs[a] + this.order - this.logs[b]];
  }

  /** The exponents of α^exponent and of its repeated squares, which are roots of the same binary polynomials. */
  conjugates(exponent: number): number[] {
    const first = exponent % this.order;
    const exponents = [first];
    for (let next = (2 * first) % this.order; next !== first; next = (2 * next) % this.order)
      exponents.push(next);
    return exponents;
  }

  /** The product of (x + α^e) for the given exponents. Its lowest coefficient comes first. */
  polynomialWithRoots(exponents: readonly number[]): number[] {
    const product = [1];
    for (const exponent of exponents) {
      const root = this.power(exponent);
      product.unshift(0);
      for (let index = 0; index + 1 < product.length; index++)
        product[index] ^= this.multiply(root, product[index + 1]);
    }
    return product;
  }

  /** The least binary polynomial that has α^exponent as a root, as the bits of a number. */
  minimalPolynomial(exponent: number): number {
    const coefficients = this.polynomialWithRoots(this.conjugates(exponent));
    return coefficients.reduce((bits, coefficient, degree) => bits | (coefficient << degree), 0);
  }
}

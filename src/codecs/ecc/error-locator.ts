// From the syndromes of a damaged codeword to the positions of its errors. BCH and Reed-Solomon share this step.
//
// Let the errors lie at the powers x^p of the codeword, and call X = α^p an error's locator. Syndrome j, the value of
// the received word at α^j, is then a sum of one term in X^j for each error. Such a sequence obeys a linear recurrence
// whose characteristic polynomial has just the locators as roots. Berlekamp-Massey finds the shortest recurrence, and
// Berlekamp's trace algorithm finds its roots.
import type { GaloisField } from './galois-field.js';

/** Coefficients in the field, the lowest first. The last is never zero, so the zero polynomial is empty. */
type Polynomial = number[];

/**
 * Berlekamp-Massey. The result is the error locator polynomial (1 + X₁x)(1 + X₂x)…, with one coefficient more than
 * there are errors. `syndromes[0]` is the value at α. In a `binary` code every second step changes nothing.
 *
 * Each step predicts the next syndrome from those before it. A wrong prediction is cancelled with a multiple of the
 * recurrence that was in use before the last lengthening, which failed by a known amount.
 */
export function errorLocator(field: GaloisField, syndromes: ArrayLike<number>, binary: boolean): number[] {
  let locator = [1];
  let earlier = locator;
  let earlierMiss = 1;
  let earlierStep = -1;
  for (let step = 0; step < syndromes.length; step += binary ? 2 : 1) {
    let miss = 0;
    for (let index = 0; index < locator.length; index++)
      miss ^= field.multiply(locator[index], syndromes[step - index]);
    if (miss === 0) continue;

    const shift = step - earlierStep;
    const scale = field.divide(miss, earlierMiss);
    const mended = [...locator];
    while (mended.length < earlier.length + shift) mended.push(0);
    for (let index = 0; index < earlier.length; index++)
      mended[index + shift] ^= field.multiply(scale, earlier[index]);
    if (mended.length > locator.length) {
      earlier = locator;
      earlierMiss = miss;
      earlierStep = step;
    }
    locator = mended;
  }
  return locator;
}

function trimmed(coefficients: number[]): Polynomial {
  while (coefficients.length > 0 && coefficients[coefficients.length - 1] === 0) coefficients.pop();
  return coefficients;
}

/** Returns the remainder, and fills in `quotient` if there is one. */
function divide(
  field: GaloisField,
  dividend: Polynomial,
  divisor: Polynomial,
  quotient?: Polynomial,
): Polynomial {
  const rest = [...dividend];
  const degree = divisor.length - 1;
  for (let shift = rest.length - divisor.length; shift >= 0; shift--) {
    const scale = field.divide(rest[shift + degree], divisor[degree]);
    quotient?.unshift(scale);
    for (let index = 0; index <= degree; index++)
      rest[shift + index] ^= field.multiply(scale, divisor[index]);
  }
  return trimmed(rest);
}

function commonFactor(field: GaloisField, a: Polynomial, b: Polynomial): Polynomial {
  return b.length === 0 ? a : commonFactor(field, b, divide(field, a, b));
}

/** x, x², x⁴ … x^(2^m), each modulo a polynomial of degree 2 or more. */
function repeatedSquares(field: GaloisField, modulus: Polynomial): Polynomial[] {
  const squares = [[0, 1]];
  for (let count = 0; count < field.m; count++) {
    // In a binary field the cross terms of a square cancel.
    const square: number[] = [];
    for (const coefficient of squares[count]) square.push(field.multiply(coefficient, coefficient), 0);
    squares.push(divide(field, square, modulus));
  }
  return squares;
}

/** The trace of βx, which is βx + (βx)² + (βx)⁴ … in m terms, for β = α^exponent. */
function trace(field: GaloisField, squares: readonly Polynomial[], exponent: number): Polynomial {
  const total: number[] = [];
  for (let count = 0; count < field.m; count++) {
    const scale = field.power(exponent << count);
    const square = squares[count];
    while (total.length < square.length) total.push(0);
    for (let index = 0; index < square.length; index++) total[index] ^= field.multiply(scale, square[index]);
  }
  return trimmed(total);
}

/**
 * All the roots of a polynomial, or undefined unless it has as many distinct ones as its degree.
 *
 * The roots of x^(2^m) + x are the whole field, each once, so the polynomial must divide it. The trace of βx is zero
 * on half of the field, so its common factor with the polynomial holds some of the roots and leaves the others. Any two
 * elements differ in that trace for some β among 1, α … α^(m−1). So m rounds leave only linear factors, at a cost
 * that does not depend on the length of the codeword.
 */
function distinctRoots(field: GaloisField, polynomial: Polynomial): number[] | undefined {
  const degree = polynomial.length - 1;
  if (degree === 0) return [];
  let factors = [polynomial];
  if (degree > 1) {
    const squares = repeatedSquares(field, polynomial);
    const last = squares[field.m];
    if (last.length !== 2 || last[0] !== 0 || last[1] !== 1) return undefined;
    for (let exponent = 0; factors.length < degree; exponent++) {
      const splitter = trace(field, squares, exponent);
      factors = factors.flatMap((factor) => split(field, factor, splitter));
    }
  }
  return factors.map(([constant, linear]) => field.divide(constant, linear));
}

function split(field: GaloisField, factor: Polynomial, splitter: Polynomial): Polynomial[] {
  if (factor.length === 2) return [factor];
  const common = commonFactor(field, splitter, factor);
  if (common.length === 1 || common.length === factor.length) return [factor];
  const quotient: Polynomial = [];
  divide(field, factor, common, quotient);
  return [common, quotient];
}

/** The powers of x at which the errors lie, or undefined unless all are within a codeword of `length` symbols. */
export function errorPowers(
  field: GaloisField,
  locator: readonly number[],
  length: number,
): number[] | undefined {
  if (locator[locator.length - 1] === 0) return undefined;
  // The roots of the locator polynomial are the inverses of the locators; those of its reverse are the locators.
  const powers = distinctRoots(field, [...locator].reverse())?.map((root) => field.logs[root]);
  return powers?.every((power) => power < length) ? powers : undefined;
}

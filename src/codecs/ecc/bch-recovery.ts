// Recovers an unknown controller's BCH code from the sectors of a dump, any or all of which may have flipped bits.
//
// 1. A code looks random, and free bytes and padding do not. So the longest run of spare bits that vary from sector to
//    sector is the code. Its length must be m·t, which rules out most guesses at once.
// 2. The XOR of two sectors with their codes is a plain codeword, whatever the mask. So is a sector alone if there is
//    no mask, and its complement under the erased mask. Such words give away the field (bch-field-search.ts).
// 3. The mask is none, the erased mask, or what one sector has left over once its own flips are mended.
// 4. The result counts only if it corrects most of the samples.
import { ERASED, filled, sameBytes } from '../../base/bytes.js';
import { bitCount } from '../../base/numbers.js';
import { Bch, type BchParameters, MAX_BCH_STRENGTH } from './bch.js';
import { type BitOrder, bitMask } from './bch-divider.js';
import { FieldSearch, SEARCHED_FIELDS, type Spectrum } from './bch-field-search.js';

/** A sector as the dump has it. All samples have the same lengths. */
export interface SectorSample {
  data: Uint8Array;
  /** The bytes among which this sector's code should be, and no other sector's. */
  spare: Uint8Array;
}

export interface RecoveredBch {
  /** The message is the data, followed by the first `coveredSpareBits` of the spare. The mask includes the padding. */
  parameters: BchParameters;
  /** Either 0 or `codeStart`. */
  coveredSpareBits: number;
  /** The bit of the spare at which the code starts, counted in the code's bit order. */
  codeStart: number;
  codeBits: number;
}

/** With fewer different sectors, too many bits of a code would be the same in all of them by chance. */
export const MIN_SECTOR_SAMPLES = 12;
const MAX_SAMPLES = 64;
/** Sectors that differ in no more bits than this may be copies with different flips, and count as one. */
const SAME_SECTOR_BITS = 128;
/** How many sectors the search for the field compares. A negative answer costs (sectors · t)², so a strong code gets fewer. */
const SEARCHED_SECTORS = { weak: 9, strong: 6 };
const WEAK_CODE = 12;
/** A code that corrects one bit accepts half of all random words, so samples cannot confirm it. */
const MIN_STRENGTH = 2;
/** The share of the samples that the code must correct. The others may be worn out, or torn by a power cut. */
const CONFIRMING_SHARE = 2 / 3;
/** A bit that is mended in a larger share of the samples is no flip, but a sign of a wrong mask. */
const SAME_FLIP_SHARE = 1 / 3;

/** Limits the time that a series of attempts may take. One search for a code of strength up to `WEAK_CODE` costs 1. */
export interface SearchBudget {
  left: number;
}

/** In regular data, hundreds of polynomials fit by chance, and each takes a search for a mask. */
const POLYNOMIAL_COST = 0.2;

/** Where the code is taken to lie, and what it covers. */
interface Placement extends Omit<RecoveredBch, 'parameters'> {
  bitOrder: BitOrder;
  messageBits: number;
}

/** A sample cut up by a placement. The code's last byte is filled up with the bits that follow it in the spare. */
interface Codeword {
  message: Uint8Array;
  code: Uint8Array;
}

/**
 * Finds a BCH code with m of 13 or 14, or returns undefined.
 *
 * Call it once for each geometry that is worth trying, with some 100 written sectors from all over the dump. Erased and
 * repeated sectors are dropped here, and `MIN_SECTOR_SAMPLES` must be left. The spare may have free bytes and padding
 * around the code; if the code covers anything before the data, such as metadata, put that in `data`.
 *
 * It answers no within a few milliseconds, unless the spare has a run of exactly 13·t or 14·t random bits. Then a no
 * takes about 0.15 s up to t = 12, 0.3 s at t = 24 and 1 s at t = 64.
 */
export function recoverBch(
  samples: Iterable<SectorSample>,
  budget: SearchBudget = { left: Number.POSITIVE_INFINITY },
): RecoveredBch | undefined {
  const sectors = distinctSectors(samples);
  if (sectors.length < MIN_SECTOR_SAMPLES) return undefined;
  for (const placement of placements(sectors)) {
    const words = sectors.map((sector) => cut(sector, placement));
    const parameters = findCode(words, placement, budget);
    const { coveredSpareBits, codeStart, codeBits } = placement;
    if (parameters) return { parameters, coveredSpareBits, codeStart, codeBits };
  }
  return undefined;
}

function areAlike(a: Uint8Array, b: Uint8Array): boolean {
  let distance = 0;
  for (let at = 0; at < a.length && distance <= SAME_SECTOR_BITS; at++) distance += bitCount(a[at] ^ b[at]);
  return distance <= SAME_SECTOR_BITS;
}

function distinctSectors(samples: Iterable<SectorSample>): SectorSample[] {
  const kept: SectorSample[] = [];
  let erased: Uint8Array | undefined;
  for (const sample of samples) {
    erased ??= filled(sample.data.length, ERASED);
    if (areAlike(sample.data, erased) || kept.some(({ data }) => areAlike(sample.data, data))) continue;
    kept.push(sample);
    if (kept.length === MAX_SAMPLES) break;
  }
  return kept;
}

/** The bits of one spare byte that look random, given its value in each sample. */
function randomBits(values: readonly number[]): number {
  // A constant bit takes its other value only by a flip, which is far rarer than this.
  const rare = Math.floor(values.length / 10);
  let bits = 0;
  for (let bit = 1; bit < 256; bit <<= 1) {
    const ones = values.filter((value) => value & bit).length;
    if (ones >= rare && values.length - ones >= rare) bits |= bit;
  }
  // The bits of a byte that is either 00 or FF all vary, but not on their own.
  const expected = Math.min(values.length, 1 << bitCount(bits));
  return new Set(values.map((value) => value & bits)).size > expected / 3 ? bits : 0;
}

function longestRun(bytes: readonly number[], order: BitOrder): { start: number; length: number } {
  let longest = { start: 0, length: 0 };
  let length = 0;
  for (let bit = 0; bit < 8 * bytes.length; bit++) {
    length = bytes[bit >> 3] & bitMask(bit, order) ? length + 1 : 0;
    if (length > longest.length) longest = { start: bit + 1 - length, length };
  }
  return longest;
}

function* placements(sectors: readonly SectorSample[]): Generator<Placement> {
  const [{ data, spare }] = sectors;
  const random = Array.from(spare, (_, at) => randomBits(sectors.map((sector) => sector.spare[at])));
  // Among the hundreds of bits of a strong code, one may be the same in a dozen samples by chance.
  for (let at = 1; at + 1 < random.length; at++)
    if (random[at - 1] === 0xff && random[at + 1] === 0xff && bitCount(random[at]) === 7) random[at] = 0xff;
  for (const bitOrder of ['msb', 'lsb'] as const) {
    const { start, length } = longestRun(random, bitOrder);
    for (const coveredSpareBits of new Set([0, start])) {
      const messageBits = 8 * data.length + coveredSpareBits;
      yield { bitOrder, messageBits, coveredSpareBits, codeStart: start, codeBits: length };
    }
  }
}

/** `count` bits from the bit `start` on, moved to the start of new bytes. Bits beyond the end read as ones. */
function bitsFrom(bytes: Uint8Array, start: number, count: number, order: BitOrder): Uint8Array {
  const result = new Uint8Array(Math.ceil(count / 8));
  for (let bit = 0; bit < count; bit++) {
    const byte = bytes[(start + bit) >> 3] ?? ERASED;
    if (byte & bitMask(start + bit, order)) result[bit >> 3] |= bitMask(bit, order);
  }
  return result;
}

function cut({ data, spare }: SectorSample, placement: Placement): Codeword {
  const { bitOrder, messageBits, coveredSpareBits, codeStart, codeBits } = placement;
  const message = new Uint8Array(Math.ceil(messageBits / 8));
  message.set(data);
  message.set(bitsFrom(spare, 0, coveredSpareBits, bitOrder), data.length);
  return { message, code: bitsFrom(spare, codeStart, 8 * Math.ceil(codeBits / 8), bitOrder) };
}

/** The message and the code as one run of bits in MSB order, without the padding. */
function joined({ message, code }: Codeword, { bitOrder, messageBits, codeBits }: Placement): Uint8Array {
  const word = new Uint8Array(Math.ceil((messageBits + codeBits) / 8));
  for (let bit = 0; bit < messageBits + codeBits; bit++) {
    const bytes = bit < messageBits ? message : code;
    const index = bit < messageBits ? bit : bit - messageBits;
    if (bytes[index >> 3] & bitMask(index, bitOrder)) word[bit >> 3] |= bitMask(bit, 'msb');
  }
  return word;
}

function findCode(
  words: readonly Codeword[],
  placement: Placement,
  budget: SearchBudget,
): BchParameters | undefined {
  const { bitOrder, messageBits, codeBits } = placement;
  for (const [m, anyPolynomial] of SEARCHED_FIELDS) {
    const strength = codeBits / m;
    if (!Number.isInteger(strength) || strength < MIN_STRENGTH || strength > MAX_BCH_STRENGTH) continue;
    if (messageBits + codeBits >= 2 ** m) continue;
    if (budget.left <= 0) return undefined;
    budget.left -= Math.max(1, strength / WEAK_CODE);
    const tried = new Set<number>();
    for (const polynomial of likelyPolynomials(new FieldSearch(anyPolynomial), words, placement, strength)) {
      if (tried.has(polynomial)) continue;
      tried.add(polynomial);
      budget.left -= POLYNOMIAL_COST;
      if (budget.left <= 0) return undefined;
      const plain = new Bch({ polynomial, strength, bitOrder, messageBits });
      const mask = plain.codeBits === codeBits ? findMask(plain, words) : undefined;
      if (mask) return withMask(plain, mask);
    }
  }
  return undefined;
}

function* likelyPolynomials(
  search: FieldSearch,
  words: readonly Codeword[],
  placement: Placement,
  strength: number,
): Generator<number> {
  const [{ message, code }] = words;
  const erased = { message: filled(message.length, ERASED), code: filled(code.length, ERASED) };
  const count = strength <= WEAK_CODE ? SEARCHED_SECTORS.weak : SEARCHED_SECTORS.strong;
  const spread = Array.from(
    { length: count },
    (_, index) => words[Math.floor((index * words.length) / count)],
  );
  const searched = [erased, ...spread].map((word) => joined(word, placement));
  const length = 8 * searched[0].length;
  const [ones, ...spectra] = search.spectra(searched);
  const zeros = new Uint16Array(ones.length);
  // Each sector is compared with what would be a codeword under some mask: all zeros, all ones, and every earlier one.
  const references: Spectrum[] = [zeros, ones];
  for (const spectrum of spectra) {
    for (const reference of references)
      yield* search.polynomialsForPair(spectrum, reference, strength, length);
    references.push(spectrum);
  }
  // Every sector may have all the flips that the code corrects. The XOR of two then has too many, so only the two
  // usual masks can be found.
  for (const reference of [zeros, ones])
    yield* search.polynomialsForAll(spectra, reference, strength, length);
}

function xor(a: Uint8Array, b: Uint8Array): Uint8Array {
  return a.map((byte, at) => byte ^ b[at]);
}

/** The mask under which this word is a codeword. */
function maskOf(plain: Bch, { message, code }: Codeword): Uint8Array {
  const computed = new Uint8Array(plain.codeBytes);
  plain.encode(message, 0, computed);
  return xor(computed, code);
}

function erasedMask(plain: Bch): Uint8Array {
  const message = filled(Math.ceil(plain.parameters.messageBits / 8), ERASED);
  return maskOf(plain, { message, code: filled(plain.codeBytes, ERASED) });
}

/** How many of the words can be corrected under a mask, and in how many of those each bit has flipped. */
function tally(
  plain: Bch,
  words: readonly Codeword[],
  mask: Uint8Array,
): { corrected: number; flips: Map<number, number> } {
  const flips = new Map<number, number>();
  let corrected = 0;
  for (const { message, code } of words) {
    const bits = plain.findFlips(message, 0, xor(code, mask));
    if (!bits) continue;
    corrected++;
    for (const bit of bits) flips.set(bit, (flips.get(bit) ?? 0) + 1);
  }
  return { corrected, flips };
}

/** Under the mask of a word as it stands, its own flips turn up in nearly all the others, and so can be mended. */
function maskByVote(plain: Bch, words: readonly Codeword[], word: Codeword): Uint8Array {
  const { messageBits, bitOrder } = plain.parameters;
  const others = words.filter((other) => other !== word);
  const { corrected, flips } = tally(plain, others, maskOf(plain, word));
  const message = word.message.slice();
  const code = word.code.slice();
  for (const [bit, count] of flips) {
    if (count <= corrected / 2) continue;
    if (bit < messageBits) message[bit >> 3] ^= bitMask(bit, bitOrder);
    else code[(bit - messageBits) >> 3] ^= bitMask(bit - messageBits, bitOrder);
  }
  return maskOf(plain, { message, code });
}

function* likelyMasks(plain: Bch, words: readonly Codeword[]): Generator<Uint8Array> {
  yield new Uint8Array(plain.codeBytes);
  yield erasedMask(plain);
  for (const word of words.slice(0, MIN_SECTOR_SAMPLES)) yield maskByVote(plain, words, word);
}

function findMask(plain: Bch, words: readonly Codeword[]): Uint8Array | undefined {
  for (const mask of likelyMasks(plain, words)) {
    const { corrected, flips } = tally(plain, words, mask);
    if (corrected < CONFIRMING_SHARE * words.length) continue;
    if ([...flips.values()].some((count) => count > SAME_FLIP_SHARE * words.length)) continue;
    return withPadding(plain, words, mask);
  }
  return undefined;
}

/** Sets the mask's padding bits to what most of the words have there. */
function withPadding(plain: Bch, words: readonly Codeword[], mask: Uint8Array): Uint8Array {
  const padded = mask.slice();
  const last = plain.codeBytes - 1;
  for (let bit = plain.codeBits; bit < 8 * plain.codeBytes; bit++) {
    const place = bitMask(bit, plain.parameters.bitOrder);
    const ones = words.filter(({ code }) => code[last] & place).length;
    padded[last] = ones > words.length / 2 ? padded[last] | place : padded[last] & ~place;
  }
  return padded;
}

function withMask(plain: Bch, mask: Uint8Array): BchParameters {
  if (mask.every((byte) => byte === 0)) return plain.parameters;
  return { ...plain.parameters, mask: sameBytes(mask, erasedMask(plain)) ? 'erased' : mask };
}

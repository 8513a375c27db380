// The rules that make a description one that can be carried out. Each message names the key at fault in the JSON form.
import { hex, type Range } from '../../../base/numbers.js';
import { bchGenerator } from '../../../codecs/ecc/bch.js';
import { fieldBits, isPrimitive } from '../../../codecs/ecc/galois-field.js';
import { MAX_REED_SOLOMON_MESSAGE, REED_SOLOMON_BITS } from '../../../codecs/ecc/reed-solomon.js';
import { HAMMING_BYTES, HAMMING_STEP } from '../hamming.js';
import { type BchCode, type PageEcc, strideOf } from '../page-layout.js';
import type { PageDescription } from './description.js';
import { swapped } from './page-order.js';
import { gapsBetween, inOrder, span, totalLength } from './ranges.js';

/** Ranges, and the key that gave them. */
interface Field {
  key: string;
  ranges: readonly Range[];
}

const amount = (bytes: number): string => (Number.isInteger(bytes) ? `${bytes} bytes` : `${8 * bytes} bits`);
const place = (offset: number): string => (Number.isInteger(offset) ? `byte ${offset}` : `bit ${8 * offset}`);
const isWholeBytes = ({ start, end }: Range): boolean => Number.isInteger(start) && Number.isInteger(end);

function stepFields(ecc: PageDescription['ecc'], part: 'covers' | 'code'): Field[] {
  const steps = typeof ecc === 'object' ? ecc.steps : [];
  return steps.map((step, index) => ({ key: `ecc.steps[${index}].${part}`, ranges: step[part] }));
}

function overlapProblem(fields: readonly Field[]): string | undefined {
  const pieces = inOrder(fields.flatMap(({ key, ranges }) => ranges.map((range) => ({ ...range, key }))));
  const index = pieces.findIndex((piece, at) => at > 0 && piece.start < pieces[at - 1].end);
  if (index < 0) return undefined;
  const { key, start } = pieces[index];
  const other = pieces[index - 1].key;
  return `${key} overlaps ${other === key ? 'itself' : other} at ${place(start)}`;
}

function placementProblem(page: PageDescription): string | undefined {
  const { pageSize, swap, badMark, ecc } = page;
  const stride = strideOf(page);
  const data = { key: 'data', ranges: swapped(page.data, swap) };
  const free = { key: 'free', ranges: swapped(page.free, swap) };
  const mark = { key: 'badMark', ranges: badMark ? [badMark] : [] };
  const swaps = { key: 'swap', ranges: swap?.map((offset) => span(offset, 1)) ?? [] };
  const codes = stepFields(ecc, 'code');
  const covers = stepFields(ecc, 'covers');

  const outside = [swaps, data, free, mark, ...codes, ...covers].find(({ ranges }) =>
    ranges.some(({ end }) => end > stride),
  );
  if (outside)
    return `${outside.key} reaches past the end of the page, which has ${stride} bytes with its OOB`;
  const length = totalLength(page.data);
  if (length !== pageSize) return `data adds up to ${amount(length)}, but pageSize is ${pageSize}`;
  return (
    overlapProblem([swaps, ...codes]) ??
    overlapProblem([data, free, mark, ...codes]) ??
    overlapProblem([...covers, ...codes])
  );
}

/** Data without a code would pass for verified. */
function coverageProblem(page: PageDescription, ecc: PageEcc): string | undefined {
  const stride = strideOf(page);
  const notData = gapsBetween(swapped(page.data, page.swap), stride);
  const [bare] = gapsBetween([...notData, ...ecc.steps.flatMap(({ covers }) => covers)], stride);
  return bare && `ecc.steps leave the data at ${place(bare.start)} without a code`;
}

function hammingProblem({ steps }: PageEcc): string | undefined {
  for (const [index, { covers, code }] of steps.entries()) {
    if (totalLength(covers) !== HAMMING_STEP || !covers.every(isWholeBytes))
      return `ecc.steps[${index}].covers must be ${HAMMING_STEP} whole bytes for a Hamming code`;
    if (totalLength(code) !== HAMMING_BYTES || !code.every(isWholeBytes))
      return `ecc.steps[${index}].code must be ${HAMMING_BYTES} whole bytes for a Hamming code`;
  }
  return undefined;
}

function reedSolomonProblem({ steps }: PageEcc): string | undefined {
  for (const [index, { covers, code }] of steps.entries()) {
    if (totalLength(covers) > MAX_REED_SOLOMON_MESSAGE || !covers.every(isWholeBytes))
      return `ecc.steps[${index}].covers must be at most ${MAX_REED_SOLOMON_MESSAGE} whole bytes for a Reed-Solomon code`;
    if (8 * totalLength(code) !== REED_SOLOMON_BITS || !code.every(isWholeBytes))
      return `ecc.steps[${index}].code must be ${REED_SOLOMON_BITS / 8} whole bytes for a Reed-Solomon code`;
  }
  return undefined;
}

/** Why a BCH step is too long for its field, if it is. */
export function codewordProblem({ ecc }: PageDescription): string | undefined {
  if (typeof ecc !== 'object' || ecc.engine !== 'bch') return undefined;
  const room = Math.max(0, 2 ** ecc.m - 1 - ecc.m * ecc.t) / 8;
  const index = ecc.steps.findIndex(({ covers }) => totalLength(covers) > room);
  if (index < 0) return undefined;
  const length = amount(totalLength(ecc.steps[index].covers));
  return `ecc.steps[${index}].covers has ${length}, but m = ${ecc.m} and t = ${ecc.t} protect at most ${amount(room)}`;
}

function bchProblem({ m, t, polynomial, mask, steps }: PageEcc & BchCode): string | undefined {
  if (fieldBits(polynomial) !== m) return `ecc.polynomial ${hex(polynomial)} is not of degree m = ${m}`;
  if (!isPrimitive(polynomial)) return `ecc.polynomial ${hex(polynomial)} is not primitive`;
  const codeBits = bchGenerator(polynomial, t).toString(2).length - 1;
  const short = steps.findIndex(({ code }) => 8 * totalLength(code) < codeBits);
  if (short >= 0)
    return `ecc.steps[${short}].code has ${amount(totalLength(steps[short].code))}, but the code takes ${codeBits} bits`;
  const digits = 2 * Math.ceil(codeBits / 8);
  if (mask !== undefined && mask !== 'erased' && mask.length !== digits)
    return `ecc.mask must have ${digits} hex digits, as the code has, not ${mask.length}`;
  return undefined;
}

function codeProblem(page: PageDescription, ecc: PageEcc): string | undefined {
  if (ecc.engine === 'bch') return codewordProblem(page) ?? bchProblem(ecc);
  return ecc.engine === 'hamming' ? hammingProblem(ecc) : reedSolomonProblem(ecc);
}

/** What is wrong with a description whose values have the right types, if anything. */
export function descriptionProblem(page: PageDescription): string | undefined {
  const { ecc } = page;
  const problem = placementProblem(page);
  if (problem || typeof ecc !== 'object') return problem;
  return codeProblem(page, ecc) ?? coverageProblem(page, ecc);
}

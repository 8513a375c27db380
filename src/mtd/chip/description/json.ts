// The JSON form of a page description: what `--ecc FILE` takes, and what `info` prints. For example:
//
//   { "pageSize": 2048, "oobSize": 64,
//     "data": "0+1040, 1054+994, 2050+14", "badMark": "2048+2", "free": "2078+34",
//     "ecc": { "type": "bch", "m": 14, "t": 8, "polynomial": "0x402b", "mask": "erased", "steps": [
//       { "covers": "0+1040", "code": "1040+14" }, { "covers": "1054+994, 2050+14", "code": "2064+14" } ] } }
//
// A range is START+LENGTH in bytes from the start of the page in the dump. A number that ends in `bit` counts bits.
import { FlashfsError } from '../../../base/errors.js';
import { escapeControls } from '../../../base/names.js';
import { hex, isPowerOfTwo, KIB, type Range } from '../../../base/numbers.js';
import { type BitOrder, MAX_BCH_STRENGTH } from '../../../codecs/ecc/bch.js';
import { MAX_FIELD_BITS, MIN_FIELD_BITS } from '../../../codecs/ecc/galois-field.js';
import { type EccStep, markOffsets, type PageEcc, type PageLayout } from '../page-layout.js';
import { describeLayout, layoutOf, type PageDescription } from './description.js';
import { joined, span } from './ranges.js';
import { descriptionProblem } from './validate.js';

export interface EccJson {
  type: PageEcc['engine'];
  m?: number;
  t?: number;
  polynomial?: string;
  mask?: string;
  steps: { covers: string; code: string }[];
}

export interface LayoutJson {
  pageSize: number;
  oobSize: number;
  bitOrder?: BitOrder;
  data: string;
  free: string;
  badMark?: string;
  swap?: [number, number];
  ecc: 'none' | 'unknown' | EccJson;
}

const PAGE_SIZES = { least: 256, most: 64 * KIB };
const LARGEST_OOB = 16 * KIB;
const MOST_RANGES = 512;
const MOST_STEPS = 256;
const LONGEST_MARK = 8;
/** Of a value that is shown in a message. */
const LONGEST_QUOTE = 40;

const PAGE_KEYS = ['pageSize', 'oobSize', 'bitOrder', 'data', 'free', 'badMark', 'swap', 'ecc'];
/** Of a code that has no parameters. */
const FIXED_CODE_KEYS = ['type', 'steps'];
const BCH_KEYS = ['type', 'm', 't', 'polynomial', 'mask', 'steps'];
const RANGE = /^(0x[\da-f]{1,8}|\d{1,8})(bits?)?\s*\+\s*(0x[\da-f]{1,8}|\d{1,8})(bits?)?$/i;

function formatRanges(ranges: readonly Range[]): string {
  const format = (bytes: number): string => (Number.isInteger(bytes) ? String(bytes) : `${8 * bytes}bit`);
  return ranges.map(({ start, end }) => `${format(start)}+${format(end - start)}`).join(', ');
}

function eccToJson(ecc: PageEcc): EccJson {
  const steps = ecc.steps.map(({ covers, code }) => ({
    covers: formatRanges(covers),
    code: formatRanges(code),
  }));
  if (ecc.engine !== 'bch') return { type: ecc.engine, steps };
  const { m, t, polynomial, mask = 'none' } = ecc;
  return { type: 'bch', m, t, polynomial: hex(polynomial), mask, steps };
}

export function layoutToJson(layout: PageLayout): LayoutJson {
  const { pageSize, oobSize, bitOrder, data, free, badMark, swap, ecc = 'none' } = describeLayout(layout);
  return {
    pageSize,
    oobSize,
    ...(bitOrder && { bitOrder }),
    data: formatRanges(data),
    free: formatRanges(free),
    ...(badMark && { badMark: formatRanges([badMark]) }),
    ...(swap && { swap: [...swap] }),
    ecc: typeof ecc === 'object' ? eccToJson(ecc) : ecc,
  };
}

function invalid(problem: string): FlashfsError {
  return new FlashfsError('usage', problem);
}

function quoted(value: unknown): string {
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'this list' : 'an object';
  const text = JSON.stringify(value) ?? String(value);
  return escapeControls(text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text);
}

function wrong(key: string, value: unknown, wanted: string): FlashfsError {
  if (value === undefined) return invalid(`${key} is missing; it must be ${wanted}`);
  return invalid(`${key} must be ${wanted}, not ${quoted(value)}`);
}

function objectAt(key: string, value: unknown, keys: readonly string[]): Record<string, unknown> {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw wrong(key, value, `an object with the keys ${keys.join(', ')}`);
  const unknown = Object.keys(value).find((name) => !keys.includes(name));
  if (unknown !== undefined)
    throw invalid(`${key} has the unknown key ${quoted(unknown)}; its keys are ${keys.join(', ')}`);
  return value as Record<string, unknown>;
}

/** JSON has no hex numbers, so a string may hold one. */
function numberAt(key: string, value: unknown, least: number, most: number): number {
  const number = typeof value === 'string' && /^0x[\da-f]+$/i.test(value) ? Number(value) : value;
  if (typeof number === 'number' && Number.isInteger(number) && number >= least && number <= most)
    return number;
  throw wrong(key, value, `a whole number from ${least} to ${most}`);
}

function rangesAt(key: string, value: unknown): Range[] {
  const wanted = 'START+LENGTH ranges in one string, such as "0+512, 528+512"';
  if (typeof value !== 'string') throw wrong(key, value, wanted);
  const texts = value.split(',', MOST_RANGES + 1);
  if (texts.length > MOST_RANGES) throw invalid(`${key} has more than ${MOST_RANGES} ranges`);
  const ranges = texts.map((text) => {
    const match = RANGE.exec(text.trim());
    if (!match) throw wrong(key, text.trim(), wanted);
    const [, start, startUnit, length, lengthUnit] = match;
    if (Number(length) === 0) throw invalid(`${key} has the empty range ${quoted(text.trim())}`);
    return span(Number(start) / (startUnit ? 8 : 1), Number(length) / (lengthUnit ? 8 : 1));
  });
  return joined(ranges);
}

function stepsAt(value: unknown): EccStep[] {
  if (!Array.isArray(value) || value.length === 0 || value.length > MOST_STEPS)
    throw wrong('ecc.steps', value, `a list of 1 to ${MOST_STEPS} steps`);
  return value.map((step, index) => {
    const key = `ecc.steps[${index}]`;
    const { covers, code } = objectAt(key, step, ['covers', 'code']);
    return { covers: rangesAt(`${key}.covers`, covers), code: rangesAt(`${key}.code`, code) };
  });
}

function maskAt(value: unknown = 'none'): string | undefined {
  if (value === 'none') return undefined;
  if (typeof value === 'string' && /^(erased|[\da-fA-F]+)$/.test(value)) return value.toLowerCase();
  throw wrong('ecc.mask', value, '"none", "erased" or hex digits');
}

function eccAt(value: unknown): PageDescription['ecc'] {
  if (value === 'none') return undefined;
  if (value === 'unknown') return value;
  if (typeof value !== 'object')
    throw wrong('ecc', value, '"none", "unknown" or an object that describes the code');
  const { type, m, t, polynomial, mask, steps } = objectAt('ecc', value, BCH_KEYS);
  if (type === 'hamming' || type === 'reed-solomon')
    return { engine: type, steps: stepsAt(objectAt('ecc', value, FIXED_CODE_KEYS).steps) };
  if (type !== 'bch') throw wrong('ecc.type', type, '"bch", "hamming" or "reed-solomon"');
  return {
    engine: type,
    m: numberAt('ecc.m', m, MIN_FIELD_BITS, MAX_FIELD_BITS),
    t: numberAt('ecc.t', t, 1, MAX_BCH_STRENGTH),
    polynomial: numberAt('ecc.polynomial', polynomial, 2 ** MIN_FIELD_BITS, 2 ** (MAX_FIELD_BITS + 1) - 1),
    mask: maskAt(mask),
    steps: stepsAt(steps),
  };
}

function markAt(value: unknown): Range | undefined {
  if (value === undefined) return undefined;
  const [mark, ...more] = rangesAt('badMark', value);
  if (more.length > 0 || mark.end - mark.start > LONGEST_MARK)
    throw wrong('badMark', value, `one range of up to ${LONGEST_MARK} bytes`);
  return mark;
}

function swapAt(value: unknown, stride: number): PageDescription['swap'] {
  if (value === undefined) return undefined;
  if (!Array.isArray(value) || value.length !== 2) throw wrong('swap', value, 'a list of two byte offsets');
  return [numberAt('swap[0]', value[0], 0, stride - 1), numberAt('swap[1]', value[1], 0, stride - 1)];
}

function descriptionAt(value: unknown): PageDescription {
  const json = objectAt('the description', value, PAGE_KEYS);
  const { bitOrder, free = '' } = json;
  const pageSize = numberAt('pageSize', json.pageSize, PAGE_SIZES.least, PAGE_SIZES.most);
  if (!isPowerOfTwo(pageSize)) throw wrong('pageSize', pageSize, 'a power of two, without the OOB');
  const oobSize = numberAt('oobSize', json.oobSize, 0, LARGEST_OOB);
  if (bitOrder !== undefined && bitOrder !== 'msb' && bitOrder !== 'lsb')
    throw wrong('bitOrder', bitOrder, '"msb" or "lsb"');
  return {
    pageSize,
    oobSize,
    bitOrder,
    data: json.data === undefined ? [span(0, pageSize)] : rangesAt('data', json.data),
    free: free === '' ? [] : rangesAt('free', free),
    badMark: markAt(json.badMark),
    swap: swapAt(json.swap, pageSize + oobSize),
    ecc: eccAt(json.ecc),
  };
}

/** File systems take the free bytes and the mark as bytes of the OOB, which is all the bits outside the data. */
function requireWholeOobBytes(description: PageDescription, layout: PageLayout): void {
  const isWhole = ({ start, end }: Range): boolean => Number.isInteger(start) && Number.isInteger(end);
  const rule = 'must be whole bytes, with a whole number of bytes before it that are not data';
  if (!layout.free?.every(isWhole)) throw invalid(`free ${rule}`);
  const { ecc } = layout;
  if (
    ecc &&
    ecc.engine !== 'bch' &&
    !ecc.steps.every(({ covers, code }) => [...covers, ...code].every(isWhole))
  )
    throw invalid(
      `each range of a ${ecc.engine === 'hamming' ? 'Hamming' : 'Reed-Solomon'} code in ecc.steps ${rule}`,
    );
  const { badMark } = description;
  if (!badMark) return;
  const isMarkWhole = isWhole(badMark) && markOffsets(layout).length === badMark.end - badMark.start;
  if (!isMarkWhole || describeLayout(layout).badMark?.end !== badMark.end) throw invalid(`badMark ${rule}`);
}

/** Checks a parsed JSON value. `name` says where it came from, and is safe to print. */
export function layoutFromJson(value: unknown, name: string): PageLayout {
  try {
    const description = descriptionAt(value);
    const problem = descriptionProblem(description);
    if (problem) throw invalid(problem);
    const layout = layoutOf(description);
    requireWholeOobBytes(description, layout);
    return layout;
  } catch (error) {
    throw error instanceof FlashfsError ? invalid(`${name}: ${error.message}`) : error;
  }
}

// How mkfs.ubifs and ubinize read numbers. `what` names the flag or key in a message.
import { GIB, KIB, MIB } from '../../base/numbers.js';
import { usageError } from './getopt.js';
import { leadingNumber } from './numbers.js';

const UNITS: ReadonlyMap<string, number> = new Map([
  ['', 1],
  ['KiB', KIB],
  ['MiB', MIB],
  ['GiB', GIB],
]);
/** The tools keep most numbers in a C int. */
const MAX_INT = 0x7fffffff;

export function sizeValue(what: string, text = '', least = 1): number {
  const read = leadingNumber(text);
  const unit = read && UNITS.get(read.suffix.trimStart());
  if (!read || !unit || !Number.isSafeInteger(read.number * unit))
    throw usageError(`${what} is '${text}'; write it like 131072, 0x20000, 128KiB, 16MiB or 1GiB`);
  if (read.number * unit < least) throw usageError(`${what} is '${text}'; it must be ${least} or more`);
  return read.number * unit;
}

export function countValue(what: string, text = '', least = 0, most: number = MAX_INT): number {
  const read = leadingNumber(text);
  if (read?.suffix === '' && read.number >= least && read.number <= most) return read.number;
  const octal = /^0\d/.test(text) ? ', and a leading 0 makes it octal' : '';
  throw usageError(`${what} is '${text}'; it must be a whole number from ${least} to ${most}${octal}`);
}

export function choiceValue<Choice extends string>(
  what: string,
  text: string | undefined,
  choices: readonly Choice[],
): Choice {
  if (choices.includes(text as Choice)) return text as Choice;
  throw usageError(`${what} is '${text}'; choose from ${choices.join(', ')}`);
}

export function required<T>(what: string, value: T | undefined): T {
  if (value === undefined) throw usageError(`${what} is missing`);
  return value;
}

import { FlashfsError } from '../base/errors.js';
import { type ByteString, escapeControls, fromText, isText, toText } from '../base/names.js';
import { sizeArgument } from '../base/numbers.js';
import { describedLayout, type EccChoice } from '../mtd/chip/ecc-choice.js';
import type { Format } from '../vfs/contract/format.js';
import { flagOf, type OptionSpec, type OptionValue, type OptionValues } from '../vfs/contract/options.js';
import { type ImageFile, isImageBytes } from './open/image-file.js';

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
const isString = (value: unknown): boolean => typeof value === 'string';
const isListOf = (test: (item: unknown) => boolean) => (value: unknown) =>
  Array.isArray(value) && value.every(test);

const KINDS: Readonly<Record<OptionSpec['kind'], [test: (value: unknown) => boolean, wanted: string]>> = {
  flag: [(value) => typeof value === 'boolean', 'true or false'],
  size: [isCount, 'a size in bytes'],
  number: [isCount, 'a whole number'],
  decimal: [Number.isFinite, 'a number'],
  text: [isString, 'text'],
  image: [(value) => isString(value) || isImageBytes(value), 'a path or an image'],
  ecc: [
    (value) => isString(value) || (typeof value === 'object' && value !== null),
    'a scheme or a description',
  ],
  words: [isListOf(isString), 'a list of names'],
  numbers: [isListOf(isCount), 'a list of whole numbers'],
};

/** Zero makes no sense for these, and some are divided by. */
const NEVER_ZERO = ['eraseSize', 'pageSize', 'kernelPageSize', 'jobs', 'wearLimit'];

export function requireValidValues(values: object, specs: readonly OptionSpec[]): void {
  for (const { name, kind, choices } of specs) {
    const value: unknown = (values as Record<string, unknown>)[name];
    if (value === undefined) continue;
    const [test, wanted] = KINDS[kind];
    const refuse = (expected: string): FlashfsError =>
      new FlashfsError(
        'usage',
        `${flagOf(name)} is '${escapeControls(String(value))}'; it must be ${expected}`,
      );
    if (!test(value)) throw refuse(wanted);
    if (choices && !choices.includes(value as string)) throw refuse(choices.join(' or '));
    if (kind === 'ecc') describedLayout(value as EccChoice, flagOf(name));
    if (value === 0 && NEVER_ZERO.includes(name)) throw refuse('more than 0');
  }
}

export function requireCounts(values: Record<string, unknown>): void {
  requireValidValues(
    values,
    Object.keys(values).map((name) => ({ name, kind: 'number', help: '' })),
  );
}

/** An option that a format cannot honour is an error, never ignored. */
export function requireFormatOptions(values: object, format: Format): void {
  for (const [name, value] of Object.entries(values)) {
    if (value !== undefined && value !== false && !format.options.some((spec) => spec.name === name)) {
      throw new FlashfsError('usage', `${flagOf(name)} does not apply to ${format.name}`);
    }
  }
  requireValidValues(values, format.options);
}

export function requireGcPolicy(policy: string | undefined, { name, gcPolicies = [] }: Format): void {
  if (policy !== undefined && !gcPolicies.includes(policy))
    throw new FlashfsError(
      'usage',
      `${name} has no policy '${escapeControls(policy)}'; choose ${gcPolicies.join(' or ')}`,
    );
}

/** These bytes as one word for a shell. */
export function shellWord(name: ByteString): string {
  const text = toText(name);
  if (/^[\w,./:=+-]+$/.test(text)) return text;
  if (isText(name) && escapeControls(text) === text) return `'${text.replaceAll("'", "'\\''")}'`;
  // Only within $'...' does a shell turn an escape back into its byte.
  const escapeByte = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return `$'${name.replace(/[^\w ]/g, escapeByte)}'`;
}

export function argumentsFor({ name, kind }: OptionSpec, value: OptionValue): string[] {
  if (kind === 'flag') return value ? [flagOf(name)] : [];
  return [flagOf(name), kind === 'size' ? sizeArgument(value as number) : shellWord(fromText(String(value)))];
}

/** A file system's own build options, and those of its wrappers. */
export function rebuildOptions(file: ImageFile, own: OptionValues): OptionValues {
  return Object.assign({}, own, ...file.wrappers.map(({ buildOptions }) => buildOptions));
}

/** The command that builds an image with these options; empty for a format that is only read. */
export function mkfsLine(format: Format, values: OptionValues): string {
  if (!format.build) return '';
  const options = format.options.flatMap((spec) => {
    const value = values[spec.name];
    return value === undefined ? [] : argumentsFor(spec, value);
  });
  return ['flashfs mkfs -t', format.name, ...options, 'SRC IMG'].join(' ');
}

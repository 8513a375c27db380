import { type Command, InvalidArgumentError, Option } from 'commander';
import { parseSize } from '../../base/numbers.js';
import { mountOptions, type Stage, settingsIn } from '../../engine/open/mount-options.js';
import type { OpenOptions } from '../../node/index.js';
import { flagOf, HINT_OPTIONS, OPTIONS, type OptionSpec } from '../../vfs/contract/options.js';
import { onProgress } from './progress.js';

export function sizeValue(text: string): number {
  try {
    return parseSize(text);
  } catch {
    throw new InvalidArgumentError('Write a size like 65536, 0x10000, 64k or 16M.');
  }
}

export function numberValue(text: string): number {
  if (/^(\d+|0x[0-9a-f]+)$/i.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new InvalidArgumentError('It must be a whole number.');
}

export function ownerValue(text: string): { uid: number; gid: number } {
  const match = /^(\d{1,10}):(\d{1,10})$/.exec(text);
  if (!match) throw new InvalidArgumentError('Write two numbers, like 0:0.');
  return { uid: Number(match[1]), gid: Number(match[2]) };
}

export function modeValue(text: string): number {
  if (!/^0?[0-7]{1,4}$/.test(text)) throw new InvalidArgumentError('Write a mode in octal, like 0644.');
  return Number.parseInt(text, 8);
}

export function timeValue(text: string): number {
  if (!/^@?-?\d{1,15}$/.test(text)) throw new InvalidArgumentError('Write seconds since 1970.');
  return Number(text.replace('@', ''));
}

export function withFileOptions(command: Command): Command {
  return command
    .option('-m, --mode <octal>', 'permissions, like 0644', modeValue)
    .option('--owner <uid:gid>', 'owner and group, as numbers', ownerValue)
    .option('--mtime <seconds>', 'modification time, since 1970', timeValue);
}

const wordsIn = (text: string): string[] => text.split(',').map((word) => word.trim());

function added<T>(earlier: T[], items: T[]): T[] {
  return [...earlier, ...items.filter((item) => !earlier.includes(item))];
}

// These add to what the same option gave earlier.
export const filesValue = (path: string, earlier: string[] = []): string[] => [...earlier, path];
export const wordsValue = (text: string, earlier: string[] = []): string[] => added(earlier, wordsIn(text));
const numbersValue = (text: string, earlier: number[] = []): number[] =>
  added(earlier, wordsIn(text).map(numberValue));

type Parser = (text: string, earlier?: never) => unknown;

const VALUES: Readonly<Record<OptionSpec['kind'], [placeholder: string, parse?: Parser]>> = {
  flag: [''],
  size: [' <size>', sizeValue],
  number: [' <n>', numberValue],
  text: [' <text>'],
  image: [' <file>'],
  words: [' <list>', wordsValue],
  numbers: [' <list>', numbersValue],
};

export function optionFor({ name, kind, help, choices }: OptionSpec): Option {
  const [placeholder, parse] = VALUES[kind];
  const option = new Option(flagOf(name) + (choices ? ` <${choices.join('|')}>` : placeholder), help);
  // A list of compressors is one choice: adding to it would bring in a codec that the device may lack.
  if (name === OPTIONS.compression.name) return option.argParser(wordsIn);
  return parse ? option.argParser(parse as (text: string) => unknown) : option;
}

/** The overrides that every command which opens an image takes. */
export function withImageOptions(command: Command): Command {
  const overrides = [
    new Option('-t, --type <type>', 'the format'),
    new Option('--offset <size>', 'where the file system starts in the file').argParser(sizeValue),
    ...HINT_OPTIONS.map(optionFor),
  ];
  for (const option of overrides)
    command.addOption(option.helpGroup('Overrides (all are detected otherwise):'));
  return withMountOptions(command, 'device');
}

/** The options that formats declare for these stages. */
export function withMountOptions(command: Command, ...stages: Stage[]): Command {
  for (const spec of mountOptions(...stages)) command.addOption(optionFor(spec));
  return command;
}

export function withReadOptions(command: Command): Command {
  command.option('--no-replay', 'show the state before recovery');
  return withImageOptions(withMountOptions(command, 'replay'));
}

/** The options that `withReadOptions` declares, out of all that a command has. */
export function openOptionsOf(options: OpenOptions): OpenOptions {
  const names = ['type', 'offset', 'replay', ...HINT_OPTIONS.map(({ name }) => name)];
  return {
    ...Object.fromEntries(Object.entries(options).filter(([name]) => names.includes(name))),
    ...settingsIn(options, 'device', 'replay'),
    onProgress,
  };
}

import { type Command, InvalidArgumentError, Option } from 'commander';
import { copyOf } from '../../base/bytes.js';
import { formatSize, MIB, parseSize } from '../../base/numbers.js';
import { mountOptions, type Stage, settingsIn } from '../../engine/open/mount-options.js';
import { filesFor } from '../../engine/platform.js';
import { withEccFiles } from '../../node/ecc-file.js';
import { existsSync } from '../../node/files.js';
import type { OpenOptions } from '../../node/index.js';
import { nodePlatform } from '../../node/platform.js';
import { flagOf, HINT_OPTIONS, OPTIONS, type OptionSpec } from '../../vfs/contract/options.js';
import { keyOption } from './key-option.js';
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

function decimalValue(text: string): number {
  if (/^\d*\.?\d+$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Write a number like 5 or 2.5.');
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
  decimal: [' <number>', decimalValue],
  text: [' <text>'],
  image: [' <file>'],
  ecc: [' <scheme|file>'],
  words: [' <list>', wordsValue],
  numbers: [' <list>', numbersValue],
};

export function optionFor({ name, kind, help, choices }: OptionSpec): Option {
  const [placeholder, parse] = VALUES[kind];
  const option = new Option(flagOf(name) + (choices ? ' <choice>' : placeholder), help);
  // For help and completion only. The library checks the value, so that its users get the same message.
  option.argChoices = choices && [...choices];
  // A list of compressors is one choice: adding to it would bring in a codec that the device may lack.
  if (name === OPTIONS.compression.name) return option.argParser(wordsIn);
  return parse ? option.argParser(parse as (text: string) => unknown) : option;
}

const LARGEST_TABLE_FILE = 16 * MIB;

const tablePaths = new WeakMap<object, string>();

/** The file that a value of `--mtdparts` was read from, if any. */
export function tablePathOf(value: string | Uint8Array | undefined): string | undefined {
  return typeof value === 'object' ? tablePaths.get(value) : undefined;
}

/** The bytes of the file that `text` names, or else the text itself. */
export function tableValue(text: string): string | Uint8Array {
  if (!existsSync(text)) return text;
  const file = filesFor(nodePlatform, text).open(text);
  try {
    if (file.source.size > LARGEST_TABLE_FILE)
      throw new InvalidArgumentError(
        `A partition table file can be at most ${formatSize(LARGEST_TABLE_FILE)}.`,
      );
    const bytes = copyOf(file.source.read(0, file.source.size));
    tablePaths.set(bytes, text);
    return bytes;
  } finally {
    file.close();
  }
}

/** `set` has a `--length` of its own, so every command also takes the selector by this name. */
const LENGTH_ALIAS = '--partition-length';

/** The options that choose one file system in a dump. */
export function withSelectingOptions(command: Command, subject = 'file system'): Command {
  const isLengthTaken = command.options.some(({ long }) => long === '--length');
  const length = (flag: string): Option =>
    new Option(`${flag} <size>`, 'its length in the file; nothing outside that range is touched').argParser(
      sizeValue,
    );
  const selectors = [
    new Option('--partition <name|number>', "a partition, as 'info' lists it"),
    ...(subject === 'UBI' ? [] : [new Option('--volume <name|id>', "a UBI volume, as 'info' lists it")]),
    new Option('--offset <size>', `where the ${subject} starts in the file`).argParser(sizeValue),
    ...(isLengthTaken ? [length(LENGTH_ALIAS)] : [length('--length'), length(LENGTH_ALIAS).hideHelp()]),
    new Option(
      '--mtdparts <text|file>',
      'the partition table, if the dump has none or a wrong one',
    ).argParser(tableValue),
  ];
  for (const option of selectors) command.addOption(option.helpGroup(`Choosing the ${subject} in a dump:`));
  return command;
}

/** The options with the selector's length under its name in the library. */
export function withLengthAlias<T extends { length?: number }>(options: T): T {
  const { partitionLength, ...rest } = options as T & { partitionLength?: number };
  return { ...rest, length: partitionLength ?? options.length } as T;
}

/** The overrides that every command which opens an image takes. */
export function withImageOptions(command: Command): Command {
  withSelectingOptions(command);
  command.option('--overlay', "OpenWrt's merged view of a SquashFS and its overlay");
  command.addOption(keyOption());
  const overrides = [new Option('-t, --type <type>', 'the format'), ...HINT_OPTIONS.map(optionFor)];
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
  command.option('--no-replay', 'show the image as stored, without replaying its journal or log');
  return withImageOptions(withMountOptions(command, 'replay'));
}

/** The options that `withReadOptions` declares, out of all that a command has. */
export function openOptionsOf(options: OpenOptions): OpenOptions {
  const names = [
    'type',
    'partition',
    'volume',
    'offset',
    'length',
    'mtdparts',
    'overlay',
    'replay',
    'key',
    ...HINT_OPTIONS.map(({ name }) => name),
  ];
  const given = Object.entries(withLengthAlias(options)).filter(([name]) => names.includes(name));
  return {
    ...withEccFiles(Object.fromEntries(given)),
    ...settingsIn(options, 'device', 'replay'),
    onProgress,
  };
}

export function excludeOption(): Option {
  const help = "leave out what matches, such as '*.a' at any depth or /usr/include; repeatable";
  return new Option('--exclude <pattern>', help).argParser(filesValue);
}

export function withAndroidFiles(command: Command): Command {
  return command
    .option('--fs-config <file>', "Android's owners, modes and capabilities; repeatable", filesValue)
    .option('--file-contexts <file>', 'SELinux labels, as text or compiled; repeatable', filesValue)
    .option(
      '--mount-point <path>',
      'where the image is mounted: the prefix of the paths in --fs-config and --file-contexts, such as /system',
    );
}

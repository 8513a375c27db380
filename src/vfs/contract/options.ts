import type { Endian } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { formatSize, sizeArgument } from '../../base/numbers.js';
import type { EccChoice } from '../../mtd/chip/ecc-choice.js';

export type OptionValue = string | number | boolean | readonly string[] | readonly number[];
export type OptionValues = Record<string, OptionValue | undefined>;

/** An option as a format declares it. Help, parsing and validation all derive from this. */
export interface OptionSpec {
  /** In camel case; the flag is the same in kebab case. */
  name: string;
  /** An `image` is a further device, which the plugin is handed as a disk. */
  kind: 'flag' | 'size' | 'number' | 'decimal' | 'text' | 'words' | 'numbers' | 'image' | 'ecc';
  help: string;
  choices?: readonly string[];
  /** What a list of `words` may hold, for help and completion. The format checks the words itself. */
  words?: readonly string[];
  /** When a mount option takes effect: in recovery, in each change, or on closing the editor. An `image` has none. */
  stage?: 'replay' | 'write' | 'unmount';
  /** It changes how the mounted file system behaves, so `diff` mentions it when two images differ in it. */
  isTuning?: boolean;
  /** What `--like` makes of the value when the new image is `growth` times as large. Undefined drops it. */
  resize?(value: number, growth: number): number | undefined;
  /** `--like` does not take this option from its image if the user changes one of these. */
  replacedBy?: readonly string[];
  /** The words that the user gives follow those of the `--like` image, and do not replace them. */
  addsToLike?: boolean;
}

/** What the user knows of an image's layout. Whatever is left out is detected. */
export interface GeometryHints {
  endian?: Endian;
  /** Data bytes in an erase block. */
  eraseSize?: number;
  pageSize?: number;
  oobSize?: number;
  /** How NAND pages are laid out and protected: a scheme's name or a description. With Node, also a JSON file's path. */
  ecc?: EccChoice;
  /** Where tags start in the OOB, for formats that keep them there. */
  tagsOffset?: number;
  inbandTags?: boolean;
}

/** How to lay out a new image. A format refuses the options that it cannot honour. */
export interface FormatOptions extends GeometryHints {
  /** The partition's size in data bytes. Without it, the image is as small as it can be. */
  size?: number;
  nand?: boolean;
  /** Tried in order on each piece of data; the first that shrinks it is used. */
  compression?: readonly string[];
  summary?: boolean;
  badBlocks?: readonly number[];
  blockSize?: number;
  label?: string;
  uuid?: string;
  features?: readonly string[];
  /** Packs the image in Android's sparse container. */
  androidSparse?: boolean;
  /** Options that only one format has. */
  [name: string]: unknown;
}

/** Options that mean the same in every format that takes them. */
export const OPTIONS = {
  size: { name: 'size', kind: 'size', help: "the partition's size; the image is padded to it" },
  endian: { name: 'endian', kind: 'text', help: 'byte order', choices: ['little', 'big'] },
  eraseSize: { name: 'eraseSize', kind: 'size', help: 'data bytes in an erase block' },
  pageSize: { name: 'pageSize', kind: 'size', help: 'data bytes in a NAND page' },
  oobSize: { name: 'oobSize', kind: 'size', help: 'OOB bytes after each page in the image' },
  ecc: {
    name: 'ecc',
    kind: 'ecc',
    help: "the NAND controller's scheme, such as bch8 or gpmi, or a JSON file that describes a page",
    replacedBy: ['dataEcc', 'dataEccOffset'],
  },
  tagsOffset: { name: 'tagsOffset', kind: 'size', help: 'where tags start in the OOB', replacedBy: ['ecc'] },
  inbandTags: { name: 'inbandTags', kind: 'flag', help: 'tags are in the page, not the OOB' },
  dataEcc: {
    name: 'dataEcc',
    kind: 'text',
    help: "the data's ECC in the OOB",
    choices: ['none', 'hamming', 'smartmedia'],
    replacedBy: ['ecc'],
  },
  dataEccOffset: {
    name: 'dataEccOffset',
    kind: 'size',
    help: "where the data's ECC starts in the OOB; by default where Linux puts it",
    replacedBy: ['pageSize', 'oobSize', 'ecc'],
  },
  nand: { name: 'nand', kind: 'flag', help: 'build for NAND flash' },
  compression: { name: 'compression', kind: 'words', help: 'compressors to try, in order, or none' },
  summary: { name: 'summary', kind: 'flag', help: 'write block summaries, which speed up mounting' },
  badBlocks: { name: 'badBlocks', kind: 'numbers', help: 'blocks to mark bad and leave out' },
  blockSize: { name: 'blockSize', kind: 'size', help: "the file system's block size" },
  label: { name: 'label', kind: 'text', help: "the volume's name" },
  uuid: { name: 'uuid', kind: 'text', help: "the volume's UUID; by default it is derived from the input" },
  features: { name: 'features', kind: 'words', help: 'format features to turn on' },
  androidSparse: {
    name: 'androidSparse',
    kind: 'flag',
    help: "pack the image in Android's sparse container",
  },
} as const satisfies Record<string, OptionSpec>;

export const HINT_OPTIONS: readonly OptionSpec[] = [
  OPTIONS.endian,
  OPTIONS.eraseSize,
  OPTIONS.pageSize,
  OPTIONS.oobSize,
  OPTIONS.ecc,
  OPTIONS.tagsOffset,
  OPTIONS.inbandTags,
];

export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export function requireOneEccOption(options: {
  ecc?: unknown;
  dataEcc?: unknown;
  dataEccOffset?: unknown;
}): void {
  if (options.ecc !== undefined && (options.dataEcc ?? options.dataEccOffset) !== undefined)
    throw new FlashfsError('usage', '--ecc cannot be combined with --data-ecc or --data-ecc-offset');
}

/** How many erase blocks `--size` stands for. */
export function blocksIn(size: number, eraseSize: number): number {
  if (size % eraseSize !== 0) {
    const block = formatSize(eraseSize);
    throw new FlashfsError(
      'usage',
      `--size is ${size}, which is not a whole number of ${block} erase blocks`,
    );
  }
  return size / eraseSize;
}

/** `used` is where the content ends, and `needed` the smallest size that would do. */
export function tooLarge(used: number, size: number, needed: number): FlashfsError {
  const message = `the content is ${used - size} bytes (${formatSize(used - size)}) too large for ${formatSize(size)}`;
  return new FlashfsError('no-space', `${message}; it needs --size ${sizeArgument(needed)} or more`);
}

/** For a resize to less than `needed`, the next size that works. */
export function sizeTooSmall(size: number, needed: number): FlashfsError {
  const message = `${formatSize(size)} is too small for the content and the reserve that the driver needs`;
  return new FlashfsError('no-space', `${message}; it needs ${sizeArgument(needed)} or more`);
}

/** For a `--size` below `reach`, the end of the last block in use. */
export function cutsOffData(reach: number): FlashfsError {
  return new FlashfsError(
    'no-space',
    `--size would cut off data, which reaches ${formatSize(reach)}; use 'flashfs resize', which moves the data first`,
  );
}

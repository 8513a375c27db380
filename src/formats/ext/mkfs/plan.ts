// The options of `mkfs -t ext3`, and what they come to.
import { FlashfsError } from '../../../base/errors.js';
import { escapeControls, fromText, toBytes } from '../../../base/names.js';
import { GIB, isPowerOfTwo, KIB } from '../../../base/numbers.js';
import { type FormatOptions, OPTIONS, type OptionSpec } from '../../../vfs/contract/options.js';
import { MIN_JOURNAL_BLOCKS } from '../jbd/layout.js';
import { INODE, SUPERBLOCK } from '../layout.js';
import type { Feature } from '../structures/features.js';
import { JOURNAL_MODES, type JournalMode } from '../structures/journal-mode.js';
import { TUNING_OPTIONS, tuningFields } from './tuning.js';

export const OPTIONAL_FEATURES: readonly Feature[] = ['resize_inode'];
export const STANDARD_FEATURES: readonly Feature[] = [
  'has_journal',
  'ext_attr',
  'dir_index',
  'filetype',
  'sparse_super',
  'large_file',
];

export const JOURNAL_MODE_OPTION: OptionSpec = {
  name: 'journalMode',
  kind: 'text',
  help: 'how file data is journalled',
  choices: JOURNAL_MODES,
};

export const BUILD_OPTIONS: readonly OptionSpec[] = [
  OPTIONS.size,
  OPTIONS.endian,
  OPTIONS.blockSize,
  { name: 'inodes', kind: 'number', help: 'how many files it can hold' },
  { name: 'inodeSize', kind: 'size', help: 'bytes in an inode' },
  { name: 'journalSize', kind: 'size', help: "the journal's size" },
  JOURNAL_MODE_OPTION,
  OPTIONS.features,
  OPTIONS.label,
  OPTIONS.uuid,
  OPTIONS.androidSparse,
  ...TUNING_OPTIONS,
];

export const DEFAULT_SIZES = { blockSize: 4 * KIB, inodeSize: 256 } as const;
const BLOCK_SIZES = [KIB, 2 * KIB, 4 * KIB];

export interface Plan {
  blockSize: number;
  inodeSize: number;
  inodes?: number;
  journalBlocks?: number;
  journalMode?: JournalMode;
  reservedBlocks?: number;
  tuning: ReturnType<typeof tuningFields>;
  features: Feature[];
  label: Uint8Array;
  uuid: Uint8Array;
  time: number;
  /** How many inodes the content needs, the reserved ones among them. */
  usedInodes: number;
}

export function planBuild(options: FormatOptions, content: Pick<Plan, 'uuid' | 'time' | 'usedInodes'>): Plan {
  const { blockSize = DEFAULT_SIZES.blockSize, features = [] } = options;
  const {
    inodeSize = DEFAULT_SIZES.inodeSize,
    inodes,
    journalSize,
    journalMode,
    reservedSize,
  } = options as Partial<Plan> & { journalSize?: number; reservedSize?: number };
  const label = toBytes(fromText(options.label ?? ''));
  const unknown = features.find(
    (name) => ![...STANDARD_FEATURES, ...OPTIONAL_FEATURES].includes(name as Feature),
  );
  const usage = (message: string): FlashfsError => new FlashfsError('usage', message);
  if (options.endian === 'big') throw usage('ext3 is always little-endian');
  if (!BLOCK_SIZES.includes(blockSize)) throw usage('--block-size must be 1k, 2k or 4k');
  if (!isPowerOfTwo(inodeSize) || inodeSize < INODE.size || inodeSize > blockSize)
    throw usage('--inode-size must be a power of two from 128 to the block size');
  if (
    journalSize !== undefined &&
    (journalSize % blockSize !== 0 || journalSize < MIN_JOURNAL_BLOCKS * blockSize || journalSize > GIB)
  )
    throw usage(`--journal-size must be whole blocks, from ${MIN_JOURNAL_BLOCKS} of them up to 1G`);
  if (label.length > SUPERBLOCK.fields.label.size)
    throw usage(`--label holds at most ${SUPERBLOCK.fields.label.size} bytes`);
  if (unknown !== undefined)
    throw usage(
      `ext3 cannot be built with the feature '${escapeControls(unknown)}'; the choice is ${OPTIONAL_FEATURES.join(', ')}`,
    );
  if (inodes !== undefined && inodes < content.usedInodes)
    throw new FlashfsError('no-space', `the content needs --inodes ${content.usedInodes} or more`);
  const journalBlocks = journalSize === undefined ? undefined : journalSize / blockSize;
  return {
    ...content,
    blockSize,
    inodeSize,
    inodes,
    journalBlocks,
    journalMode,
    reservedBlocks: reservedSize === undefined ? undefined : Math.floor(reservedSize / blockSize),
    tuning: tuningFields(options),
    label,
    features: [...STANDARD_FEATURES, ...(features as Feature[])],
  };
}

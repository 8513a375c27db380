// The options of `mkfs`, and what they come to.
import { FlashfsError } from '../../../base/errors.js';
import { fromText, toBytes } from '../../../base/names.js';
import { GIB, isPowerOfTwo, KIB, MIB } from '../../../base/numbers.js';
import { type FormatOptions, flagOf, OPTIONS, type OptionSpec } from '../../../vfs/contract/options.js';
import { MIN_JOURNAL_BLOCKS } from '../jbd/layout.js';
import { INODE, MAX_BLOCK, MIN_BLOCK, SUPERBLOCK, WORD } from '../layout.js';
import type { Feature, Generation } from '../structures/features.js';
import { JOURNAL_MODE_OPTION, type JournalMode } from '../structures/journal-mode.js';
import type { QuotaLimits } from '../write/quotas.js';
import { buildableFeatures, chooseFeatures } from './features.js';
import type { Needs } from './needs.js';
import { TUNING_OPTIONS, tuningFields } from './tuning.js';

const JOURNAL_OPTIONS: readonly OptionSpec[] = [
  { name: 'journalSize', kind: 'size', help: "the journal's size" },
  JOURNAL_MODE_OPTION,
];
const GROUP_OPTIONS: readonly OptionSpec[] = [
  { name: 'blocksPerGroup', kind: 'number', help: 'as mke2fs -g', replacedBy: ['blockSize', 'clusterSize'] },
  {
    name: 'reservedGdtBlocks',
    kind: 'number',
    help: 'blocks reserved for the group descriptors of a later resize',
    replacedBy: ['blockSize', 'size'],
  },
];
const EXT4_OPTIONS: readonly OptionSpec[] = [
  { name: 'flexGroups', kind: 'number', help: 'how many groups keep their tables together' },
  { name: 'clusterSize', kind: 'size', help: 'with bigalloc, the unit in which files get space' },
];

export function buildOptionsOf(type: Generation): OptionSpec[] {
  return [
    OPTIONS.size,
    OPTIONS.endian,
    OPTIONS.blockSize,
    { name: 'inodes', kind: 'number', help: 'how many files the file system can hold' },
    { name: 'inodeSize', kind: 'size', help: 'bytes in an inode' },
    ...(type === 'ext2' ? [] : JOURNAL_OPTIONS),
    { ...OPTIONS.features, words: buildableFeatures(type), addsToLike: type !== 'ext3' },
    ...(type === 'ext3' ? [] : GROUP_OPTIONS),
    ...(type === 'ext4' ? EXT4_OPTIONS : []),
    OPTIONS.label,
    OPTIONS.uuid,
    OPTIONS.androidSparse,
    ...TUNING_OPTIONS,
  ];
}

interface Options extends FormatOptions {
  inodes?: number;
  inodeSize?: number;
  journalSize?: number;
  journalMode?: JournalMode;
  reservedSize?: number;
  blocksPerGroup?: number;
  reservedGdtBlocks?: number;
  flexGroups?: number;
  clusterSize?: number;
}

export const DEFAULT_SIZES = { blockSize: 4 * KIB, inodeSize: 256 } as const;
export const DEFAULT_FLEX_GROUPS = 16;
const DEFAULT_CLUSTER_BLOCKS = 16;
const MAX_CLUSTER = 256 * MIB;
/** As in mke2fs, an image below this size gets smaller blocks and more inodes. */
export const SMALL_IMAGE = 512 * MIB;
/** A descriptor may count a group's free clusters in 16 bits. */
const CLUSTERS_PER_GROUP = { least: 256, most: 65_528 };
/** A journal has one block for fast commits to every this many of its own. */
export const FAST_COMMIT_RATIO = 64;

/** The options that mean nothing without a feature. */
const FEATURE_OF_OPTION: Readonly<Record<string, Feature>> = {
  journalSize: 'has_journal',
  journalMode: 'has_journal',
  reservedGdtBlocks: 'resize_inode',
  flexGroups: 'flex_bg',
  clusterSize: 'bigalloc',
};

export interface Plan {
  type: Generation;
  blockSize: number;
  clusterBlocks: number;
  blocksPerGroup: number;
  /** 1 without `flex_bg`. */
  flexGroups: number;
  inodeSize: number;
  inodes?: number;
  journalBlocks?: number;
  journalMode?: JournalMode;
  /** No option asks for the journal, so an image that is too small for one does without, as in mke2fs. */
  mayOmitJournal: boolean;
  reservedBlocks?: number;
  reservedDescriptorBlocks?: number;
  tuning: ReturnType<typeof tuningFields>;
  features: Feature[];
  label: Uint8Array;
  uuid: Uint8Array;
  time: number;
  /** How many inodes the content needs, the reserved ones among them. */
  usedInodes: number;
  /** Those of the `--like` image. */
  quotaLimits?: QuotaLimits;
}

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

/** As many clusters as a bitmap of one block can count. */
export const fullGroup = (blockSize: number, clusterBlocks: number): number =>
  Math.min(blockSize * 8, CLUSTERS_PER_GROUP.most) * clusterBlocks;

function blockSizeOf(type: Generation, options: Options, features: Feature[], needs: Needs): number {
  const { blockSize, size = needs.bytes } = options;
  const most = type === 'ext3' ? DEFAULT_SIZES.blockSize : MAX_BLOCK;
  if (blockSize === undefined) {
    // Android flashes in blocks of 4 KiB, and before Linux 6.3 fs-verity needs blocks as large as a page.
    const suitsSmall = !options.androidSparse && !features.includes('verity') && needs.suitsSmallBlocks;
    return type !== 'ext3' && size < SMALL_IMAGE && suitsSmall ? MIN_BLOCK : DEFAULT_SIZES.blockSize;
  }
  if (isPowerOfTwo(blockSize) && blockSize >= MIN_BLOCK && blockSize <= most) return blockSize;
  throw usage(`--block-size must be ${type === 'ext3' ? '1k, 2k or 4k' : 'a power of two from 1k to 64k'}`);
}

function groupGeometry(
  options: Options,
  features: Feature[],
  blockSize: number,
): Pick<Plan, 'clusterBlocks' | 'blocksPerGroup' | 'flexGroups' | 'reservedDescriptorBlocks'> {
  const { clusterSize = blockSize * DEFAULT_CLUSTER_BLOCKS, flexGroups = DEFAULT_FLEX_GROUPS } = options;
  if (!isPowerOfTwo(clusterSize) || clusterSize < blockSize || clusterSize > MAX_CLUSTER)
    throw usage('--cluster-size must be a power of two from the block size to 256M');
  const clusterBlocks = features.includes('bigalloc') ? clusterSize / blockSize : 1;
  const most = fullGroup(blockSize, clusterBlocks);
  const least = CLUSTERS_PER_GROUP.least * clusterBlocks;
  const { blocksPerGroup = most, reservedGdtBlocks } = options;
  if (blocksPerGroup < least || blocksPerGroup > most || blocksPerGroup % (8 * clusterBlocks) !== 0)
    throw usage(`--blocks-per-group must be a multiple of ${8 * clusterBlocks} from ${least} to ${most}`);
  if (!isPowerOfTwo(flexGroups) || flexGroups > 2 ** 31) throw usage('--flex-groups must be a power of two');
  if ((reservedGdtBlocks ?? 0) > blockSize / WORD.size)
    throw usage(`--reserved-gdt-blocks is at most ${blockSize / WORD.size}`);
  return {
    clusterBlocks,
    blocksPerGroup,
    flexGroups: features.includes('flex_bg') ? flexGroups : 1,
    reservedDescriptorBlocks: reservedGdtBlocks,
  };
}

function inodeSizeOf(options: Options, features: Feature[], blockSize: number): number {
  const { inodeSize = DEFAULT_SIZES.inodeSize } = options;
  if (!isPowerOfTwo(inodeSize) || inodeSize < INODE.size || inodeSize > blockSize)
    throw usage('--inode-size must be a power of two from 128 to the block size');
  const feature = features.find((each) => each === 'inline_data' || each === 'project');
  if (feature && inodeSize === INODE.size)
    throw usage(`the feature ${feature} needs --inode-size 256 or more`);
  return inodeSize;
}

export const leastJournalBlocks = (features: readonly string[]): number =>
  MIN_JOURNAL_BLOCKS + (features.includes('fast_commit') ? MIN_JOURNAL_BLOCKS / FAST_COMMIT_RATIO : 0);

function journalBlocksIn(size: number, features: Feature[], blockSize: number): number {
  const least = leastJournalBlocks(features);
  const most = GIB + (features.includes('fast_commit') ? GIB / FAST_COMMIT_RATIO : 0);
  if (size % blockSize !== 0 || size < least * blockSize || size > most)
    throw usage(`--journal-size must be whole blocks, from ${least} of them up to 1G`);
  return size / blockSize;
}

/** With `isLike`, an option may be left over from a feature of the `--like` image that `--features` has dropped. */
export function planBuild(type: Generation, options: Options, needs: Needs, isLike: boolean): Plan {
  const { inodes, journalSize, journalMode, reservedSize } = options;
  if (options.endian === 'big') throw usage(`${type} is always little-endian`);
  const words = options.features ?? (type === 'ext4' ? needs.features : []);
  const features = chooseFeatures(type, words);
  for (const [name, feature] of Object.entries(FEATURE_OF_OPTION)) {
    if (options[name] !== undefined && !features.includes(feature) && !isLike)
      throw usage(`${flagOf(name)} needs the feature ${feature}`);
  }
  const blockSize = blockSizeOf(type, options, features, needs);
  const label = toBytes(fromText(options.label ?? ''));
  if (label.length > SUPERBLOCK.fields.label.size)
    throw usage(`--label holds at most ${SUPERBLOCK.fields.label.size} bytes`);
  const inodeSize = inodeSizeOf(options, features, blockSize);
  const journalBlocks =
    journalSize === undefined ? undefined : journalBlocksIn(journalSize, features, blockSize);
  const usedInodes = needs.inodesWith(features);
  if (inodes !== undefined && inodes < usedInodes)
    throw new FlashfsError('no-space', `the content needs --inodes ${usedInodes} or more`);
  const asksForJournal =
    (journalSize ?? journalMode) !== undefined ||
    ['has_journal', 'fast_commit', 'orphan_file'].some((name) => words.includes(name));
  return {
    type,
    blockSize,
    ...groupGeometry(options, features, blockSize),
    inodeSize,
    inodes,
    journalBlocks,
    journalMode: features.includes('has_journal') ? journalMode : undefined,
    mayOmitJournal: type === 'ext4' && !asksForJournal,
    reservedBlocks: reservedSize === undefined ? undefined : Math.floor(reservedSize / blockSize),
    tuning: tuningFields(options),
    features,
    label,
    uuid: needs.uuid,
    time: needs.time,
    usedInodes,
  };
}

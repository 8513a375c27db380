// Chooses the layout of a new ext3, much as mke2fs would.
import { createHash } from 'node:crypto';
import { FlashfsError } from '../../../base/errors.js';
import { escapeControls } from '../../../base/names.js';
import { alignUp, GIB, isPowerOfTwo, KIB, MAX_U16, MAX_U32, MIB } from '../../../base/numbers.js';
import { type FormatOptions, OPTIONS, type OptionSpec } from '../../../vfs/options.js';
import { type Feature, withFeatures } from '../features.js';
import { clustersIn, descriptorBlocks, descriptorsPerBlock, headerBlocks } from '../geometry.js';
import * as layout from '../layout.js';
import { branchesOf } from '../map.js';
import { JOURNAL_MODES, type JournalMode } from '../modes.js';
import { parseSuperblock, type Superblock } from '../superblock.js';

const { INO, INODE, INODE_EXTRA, LE, MIN_BLOCK, MOUNT_OPTION, SUPERBLOCK, WORD } = layout;

export const OPTIONAL_FEATURES: readonly Feature[] = ['resize_inode'];
const STANDARD_FEATURES: readonly Feature[] = [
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
];

export const DEFAULT_SIZES = { blockSize: 4 * KIB, inodeSize: 256 } as const;
const BLOCK_SIZES = [KIB, 2 * KIB, 4 * KIB];
const MIN_JOURNAL = 1024;
/** Journal blocks, by the least number of blocks in the file system. */
const JOURNAL_BLOCKS = [
  [4 * MIB, 32_768],
  [512 * KIB, 16_384],
  [256 * KIB, 8192],
  [32 * KIB, 4096],
  [0, MIN_JOURNAL],
];
/** The most of an image that the default number of inodes may take. */
const MAX_INODE_SHARE = 1 / 8;
/** `resize_inode` lets a mounted file system grow by this factor. */
const GROWTH = 1024;

export interface Plan {
  blockSize: number;
  inodeSize: number;
  inodes?: number;
  journalBlocks?: number;
  journalMode?: JournalMode;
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
  } = options as Partial<Plan> & { journalSize?: number };
  const label = Buffer.from(options.label ?? '');
  const unknown = features.find(
    (name) => ![...STANDARD_FEATURES, ...OPTIONAL_FEATURES].includes(name as Feature),
  );
  const objection =
    (options.endian === 'big' && 'ext3 is always little-endian') ||
    (!BLOCK_SIZES.includes(blockSize) && '--block-size must be 1k, 2k or 4k') ||
    (!(isPowerOfTwo(inodeSize) && inodeSize >= INODE.size && inodeSize <= blockSize) &&
      '--inode-size must be a power of two from 128 to the block size') ||
    (journalSize !== undefined &&
      (journalSize % blockSize !== 0 || journalSize < MIN_JOURNAL * blockSize || journalSize > GIB) &&
      `--journal-size must be whole blocks, from ${MIN_JOURNAL} of them up to 1G`) ||
    (label.length > SUPERBLOCK.fields.label.size &&
      `--label holds at most ${SUPERBLOCK.fields.label.size} bytes`) ||
    (unknown !== undefined &&
      `ext3 cannot be built with the feature '${escapeControls(unknown)}'; the choice is ${OPTIONAL_FEATURES.join(', ')}`);
  if (objection) throw new FlashfsError('usage', objection);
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
    label,
    features: [...STANDARD_FEATURES, ...(features as Feature[])],
  };
}

export function journalBlocksOf(plan: Plan, blockCount: number): number {
  return plan.journalBlocks ?? (JOURNAL_BLOCKS.find(([least]) => blockCount >= least) as number[])[1];
}

function encodeSuperblock(plan: Plan, blockCount: number): Uint8Array | undefined {
  const { blockSize, inodeSize, uuid, label, time, journalMode, usedInodes } = plan;
  const [blocksPerGroup, firstDataBlock] = [blockSize * 8, Number(blockSize === MIN_BLOCK)];
  const groups = Math.ceil((blockCount - firstDataBlock) / blocksPerGroup);
  const bytesPerInode = Math.max(
    blockCount * blockSize < 512 * MIB ? 4 * KIB : 16 * KIB,
    inodeSize / MAX_INODE_SHARE,
  );
  const wanted = plan.inodes ?? Math.max((blockCount * blockSize) / bytesPerInode, usedInodes * 1.1);
  const inodesPerGroup = alignUp(
    Math.max(INO.firstFree, wanted / groups),
    Math.max(8, blockSize / inodeSize),
  );
  if (groups < 1 || inodesPerGroup > blockSize * 8) return undefined;
  const extraSize = inodeSize > INODE.size ? INODE_EXTRA.size - INODE.size : 0;
  const logBlockSize = Math.log2(blockSize / MIN_BLOCK);
  return SUPERBLOCK.encode(LE, {
    ...{ blockCount, firstDataBlock, logBlockSize, blocksPerGroup, inodesPerGroup, inodeSize, uuid, label },
    ...withFeatures({ compat: 0, incompat: 0, roCompat: 0 }, plan.features),
    ...{
      inodeCount: groups * inodesPerGroup,
      logClusterSize: logBlockSize,
      clustersPerGroup: blocksPerGroup,
    },
    ...{
      magic: layout.MAGIC,
      revision: layout.DYNAMIC_REVISION,
      state: layout.STATE.clean,
      onError: layout.CONTINUE_ON_ERROR,
    },
    ...{ writeTime: time, checkTime: time, creationTime: time, maxMountCount: MAX_U16 },
    ...{
      firstIno: INO.firstFree,
      journalIno: INO.journal,
      minExtraSize: extraSize,
      wantedExtraSize: extraSize,
    },
    ...{ hashVersion: layout.HASH.halfMd4, flags: layout.SUPERBLOCK_FLAG.signedHash },
    hashSeed: createHash('sha256').update(uuid).digest().subarray(0, SUPERBLOCK.fields.hashSeed.size),
    mountOptions:
      MOUNT_OPTION.userXattr | MOUNT_OPTION.acl | (journalMode ? layout.JOURNAL_MODE[journalMode] : 0),
  });
}

export interface Layout {
  bytes: Uint8Array;
  sb: Superblock;
  /** The blocks that are left for files and directories. */
  room: number;
}

/** Two bitmaps and the inode table follow the group's header. */
export const tableBlocks = (sb: Superblock, group: number): number =>
  headerBlocks(sb, group) + 2 + sb.inodeTableBlocks;

function withIndirect(blocks: number, blockSize: number): number {
  let total = blocks;
  for (const { levels, start, end } of branchesOf(blockSize)) {
    for (let level = 1; level <= levels && blocks > start; level++)
      total += Math.ceil((Math.min(blocks, end) - start) / (blockSize / WORD.size) ** level);
  }
  return total;
}

/** Undefined if so few blocks cannot hold the tables. A last group too short for its own is left out. */
export function layOut(plan: Plan, blockCount: number): Layout | undefined {
  if (blockCount > MAX_U32) throw new FlashfsError('limit', `ext3 has at most ${MAX_U32} blocks`);
  const bytes = encodeSuperblock(plan, blockCount);
  const sb = bytes && parseSuperblock(bytes);
  if (!bytes || !sb) return undefined;
  const resizes = plan.features.includes('resize_inode');
  if (resizes) {
    const groups = Math.ceil(
      (Math.min(MAX_U32, blockCount * GROWTH) - sb.firstDataBlock) / sb.blocksPerGroup,
    );
    sb.reservedDescriptorBlocks = Math.min(
      sb.blockSize / WORD.size,
      Math.ceil(groups / descriptorsPerBlock(sb)) - descriptorBlocks(sb),
    );
    SUPERBLOCK.set('reservedDescriptorBlocks', bytes, LE, sb.reservedDescriptorBlocks);
  }
  let room = -withIndirect(journalBlocksOf(plan, blockCount), sb.blockSize) - Number(resizes);
  for (let group = 0; group < sb.groupCount; group++) {
    const free = clustersIn(sb, group) - tableBlocks(sb, group);
    if (free <= 0)
      return group > 0 && group === sb.groupCount - 1
        ? layOut(plan, blockCount - clustersIn(sb, group))
        : undefined;
    room += free;
  }
  return { bytes, sb, room };
}

/** The fewest blocks, in steps of 4 KiB or so, that leave this much room. */
export function smallestLayout(plan: Plan, room: number, from = 0): Layout {
  const step = DEFAULT_SIZES.blockSize / plan.blockSize;
  for (let blocks = alignUp(Math.max(from, room + MIN_JOURNAL), step); ; ) {
    const found = layOut(plan, blocks);
    if (found?.sb.blockCount === blocks && found.room >= room) return found;
    blocks += alignUp(found ? Math.max(1, room - found.room) : blocks / 64, step);
  }
}

// Chooses the layout of a new file system: as mke2fs would for ext2 and ext4, and much so for ext3.
import { FlashfsError } from '../../../base/errors.js';
import { alignDown, alignUp, GIB, KIB, MAX_U32, MIB, sum } from '../../../base/numbers.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import { createSha256 } from '../../../codecs/checksums/sha256.js';
import { MIN_JOURNAL_BLOCKS } from '../jbd/layout.js';
import * as layout from '../layout.js';
import { branchesOf } from '../read/map.js';
import { has, withFeatures } from '../structures/features.js';
import { descriptorBlocks, descriptorsPerBlock, groupStart, headerBlocks } from '../structures/geometry.js';
import { parseSuperblock, type Superblock, type SuperblockFields } from '../structures/superblock.js';
import { placeTables, type TablePlaces, tableRanges } from './placement.js';
import { DEFAULT_SIZES, FAST_COMMIT_RATIO, type Plan, SMALL_IMAGE } from './plan.js';

const { INO, INODE, INODE_EXTRA, LE, MIN_BLOCK, SUPERBLOCK, WORD } = layout;

/** The default length of the journal, for a file system of `from` blocks or more. */
const JOURNAL_LENGTHS = [
  { from: 32 * MIB, blocks: 262_144 },
  { from: 16 * MIB, blocks: 131_072 },
  { from: 8 * MIB, blocks: 65_536 },
  { from: 4 * MIB, blocks: 32_768 },
  { from: 512 * KIB, blocks: 16_384 },
  { from: 256 * KIB, blocks: 8192 },
  { from: 32 * KIB, blocks: 4096 },
];
const LONGEST_EXT3_JOURNAL = 32_768;
/** mke2fs gives no journal to fewer blocks than this. */
export const MIN_BLOCKS_FOR_JOURNAL = 2 * MIN_JOURNAL_BLOCKS;

/** mke2fs's bytes for each inode, in an image of `from` bytes or more. */
const INODE_RATIOS = [
  { from: 16 * KIB * GIB, bytes: 64 * KIB },
  { from: 4 * KIB * GIB, bytes: 32 * KIB },
  { from: SMALL_IMAGE, bytes: 16 * KIB },
  { from: 3 * MIB, bytes: 4 * KIB },
  { from: 0, bytes: 8 * KIB },
];
const EXT3_INODE_RATIO = { small: 4 * KIB, large: 16 * KIB };
/** The most of an ext3 that the default number of inodes may take. */
const MAX_INODE_SHARE = 1 / 8;
/** By default, an image has at least this many times the inodes that its content needs. */
export const INODE_HEADROOM = 1.1;
/** `resize_inode` lets a mounted file system grow by this factor. */
const GROWTH = 1024;
/** mke2fs leaves out a last group that would have fewer free blocks than this. */
const MIN_LAST_GROUP = 50;
/** The orphan file has a block for every `ratio` blocks of the file system, within these bounds. */
const ORPHAN_BLOCKS = { ratio: 4096, least: 32, most: 512 };

export interface Layout {
  bytes: Uint8Array;
  sb: Superblock;
  places: TablePlaces[];
}

export interface NewLayout extends Layout {
  /** The blocks that are left for files and directories. */
  room: number;
}

/** Zero if there is no journal. */
export function journalBlocksOf(plan: Plan, blockCount: number): number {
  const isOmitted = plan.mayOmitJournal && blockCount < MIN_BLOCKS_FOR_JOURNAL;
  if (isOmitted || !plan.features.includes('has_journal')) return 0;
  if (plan.journalBlocks !== undefined) return plan.journalBlocks;
  const blocks = JOURNAL_LENGTHS.find(({ from }) => blockCount >= from)?.blocks ?? MIN_JOURNAL_BLOCKS;
  if (plan.type === 'ext3') return Math.min(blocks, LONGEST_EXT3_JOURNAL);
  return plan.features.includes('fast_commit') ? blocks + blocks / FAST_COMMIT_RATIO : blocks;
}

export function orphanBlocksOf(sb: Superblock): number {
  if (!has(sb, 'orphan_file')) return 0;
  const { ratio, least, most } = ORPHAN_BLOCKS;
  return alignUp(Math.min(most, Math.max(least, Math.floor(sb.blockCount / ratio))), sb.clusterBlocks);
}

/** At least `count`: whole blocks of the inode table, and whole bytes of the bitmap. */
export const wholeInodes = (count: number, sizes: { blockSize: number; inodeSize: number }): number =>
  alignUp(count, Math.max(8, sizes.blockSize / sizes.inodeSize));

function inodesPerGroupOf(plan: Plan, size: number, groups: number): number {
  const { blockSize, inodeSize, inodes } = plan;
  const needed = inodes ?? plan.usedInodes * INODE_HEADROOM;
  if (plan.type === 'ext3') {
    const { small, large } = EXT3_INODE_RATIO;
    const ratio = Math.max(size < SMALL_IMAGE ? small : large, inodeSize / MAX_INODE_SHARE);
    const wanted = inodes ?? Math.max(size / ratio, needed);
    return wholeInodes(Math.max(INO.firstFree, wanted / groups), plan);
  }
  if (inodes !== undefined) return wholeInodes(inodes / groups, plan);
  const ratio = Math.max(
    blockSize * plan.clusterBlocks,
    INODE_RATIOS.find(({ from }) => size >= from)?.bytes ?? 0,
  );
  const share = Math.ceil(Math.floor(size / ratio) / groups);
  const usual = alignDown(alignUp(share, blockSize / inodeSize), 8);
  return Math.max(Math.min(usual, blockSize * 8), wholeInodes(needed / groups, plan));
}

/** With `sparse_super2`, the second group and the last keep the backups. */
export const backupFields = (groups: number): Partial<SuperblockFields> => ({
  firstBackupGroup: groups > 1 ? 1 : 0,
  secondBackupGroup: groups > 2 ? groups - 1 : 0,
});

/** The fields that only some features have. */
function featureFields({ features, uuid, flexGroups }: Plan, groups: number): Partial<SuperblockFields> {
  return {
    ...(features.includes('64bit') && { descriptorSize: layout.DESCRIPTOR_HIGH.size }),
    ...(features.includes('metadata_csum') && { checksumType: layout.CHECKSUM_CRC32C }),
    ...(features.includes('metadata_csum_seed') && { checksumSeed: crc32c(uuid, MAX_U32) }),
    ...(features.includes('casefold') && { encoding: layout.ENCODING_UTF8 }),
    ...(features.includes('sparse_super2') && backupFields(groups)),
    logFlexGroups: Math.log2(flexGroups),
  };
}

/** `size` is what the inodes are counted by, and may be more than the blocks. */
function encodeSuperblock(plan: Plan, blockCount: number, size: number): Uint8Array {
  const { blockSize, clusterBlocks, blocksPerGroup, inodeSize, uuid, label, time, journalMode } = plan;
  const firstDataBlock = Number(blockSize * clusterBlocks === MIN_BLOCK);
  const groups = Math.max(1, Math.ceil((blockCount - firstDataBlock) / blocksPerGroup));
  const inodesPerGroup = inodesPerGroupOf(plan, size, groups);
  const extraSize = inodeSize > INODE.size ? INODE_EXTRA.size - INODE.size : 0;
  const hasJournal = journalBlocksOf(plan, blockCount) > 0;
  const features = plan.features.filter((feature) => hasJournal || feature !== 'has_journal');
  return SUPERBLOCK.encode(LE, {
    blockCount,
    firstDataBlock,
    logBlockSize: Math.log2(blockSize / MIN_BLOCK),
    blocksPerGroup,
    inodesPerGroup,
    inodeSize,
    uuid,
    label,
    ...withFeatures({ compat: 0, incompat: 0, roCompat: 0 }, features),
    inodeCount: Math.min(MAX_U32, groups * inodesPerGroup),
    logClusterSize: Math.log2((blockSize * clusterBlocks) / MIN_BLOCK),
    clustersPerGroup: blocksPerGroup / clusterBlocks,
    magic: layout.MAGIC,
    revision: layout.DYNAMIC_REVISION,
    state: layout.STATE.clean,
    writeTime: time,
    checkTime: time,
    creationTime: time,
    firstIno: INO.firstFree,
    journalIno: hasJournal ? INO.journal : 0,
    minExtraSize: extraSize,
    wantedExtraSize: extraSize,
    flags: layout.SUPERBLOCK_FLAG.signedHash,
    hashSeed: createSha256().update(uuid).digest().subarray(0, SUPERBLOCK.fields.hashSeed.size),
    ...featureFields(plan, groups),
    ...plan.tuning,
    mountOptions: plan.tuning.mountOptions | (journalMode ? layout.JOURNAL_MODE[journalMode] : 0),
  });
}

/** How many blocks mke2fs keeps for more descriptors. */
export function usualDescriptorReserve(sb: Superblock): number {
  if (!has(sb, 'resize_inode')) return 0;
  const groups = Math.ceil(
    (Math.min(MAX_U32, sb.blockCount * GROWTH) - sb.firstDataBlock) / sb.blocksPerGroup,
  );
  return Math.min(
    sb.blockSize / WORD.size,
    Math.ceil(groups / descriptorsPerBlock(sb)) - descriptorBlocks(sb),
  );
}

/** At most the blocks that a file of `blocks` data blocks takes, with those of its map. */
function withMap(sb: Superblock, blocks: number): number {
  // An inode has room for four extents, and even the longest journal needs just one node for more.
  if (has(sb, 'extent'))
    return alignUp(blocks, sb.clusterBlocks) + (blocks > sb.blocksPerGroup ? sb.clusterBlocks : 0);
  let total = blocks;
  for (const { levels, start, end } of branchesOf(sb.blockSize)) {
    for (let level = 1; level <= levels && blocks > start; level++)
      total += Math.ceil((Math.min(blocks, end) - start) / (sb.blockSize / WORD.size) ** level);
  }
  return total;
}

/** The blocks that are neither headers nor tables, nor the resize inode's. */
export function blocksBesideTables({ sb, places }: Layout): number {
  const tables = sum(tableRanges(sb, places), ({ start, end }) => end - start);
  return sb.blockCount - sb.firstDataBlock - tables - (has(sb, 'resize_inode') ? sb.clusterBlocks : 0);
}

/** Whether the last of several groups has fewer than `free` blocks beside its header and tables. */
export function hasShortLastGroup(sb: Superblock, free: number): boolean {
  const last = sb.groupCount - 1;
  const length = sb.blockCount - groupStart(sb, last);
  const tables = headerBlocks(sb, last) + 2 + sb.inodeTableBlocks;
  return last > 0 && length < sb.blocksPerGroup && length - tables < free;
}

export function requireCountable(blockCount: number): void {
  if (blockCount > MAX_U32)
    throw new FlashfsError('limit', `flashfs builds ext file systems of at most ${MAX_U32} blocks`);
}

/** Undefined if so few blocks cannot hold the tables. A last group too short for its own is left out. */
export function layOut(
  plan: Plan,
  blockCount: number,
  size = blockCount * plan.blockSize,
): NewLayout | undefined {
  requireCountable(blockCount);
  const bytes = encodeSuperblock(plan, alignDown(blockCount, plan.clusterBlocks), size);
  const sb = parseSuperblock(bytes);
  if (!sb) return undefined;
  if (has(sb, 'resize_inode')) {
    sb.reservedDescriptorBlocks = plan.reservedDescriptorBlocks ?? usualDescriptorReserve(sb);
    SUPERBLOCK.set('reservedDescriptorBlocks', bytes, LE, sb.reservedDescriptorBlocks);
  }
  const isExt3 = plan.type === 'ext3';
  if (hasShortLastGroup(sb, isExt3 ? 1 : MIN_LAST_GROUP))
    return layOut(plan, groupStart(sb, sb.groupCount - 1), isExt3 ? undefined : size);
  const places = placeTables(sb);
  if (!places) return undefined;
  const ofReservedFiles = withMap(sb, journalBlocksOf(plan, sb.blockCount)) + withMap(sb, orphanBlocksOf(sb));
  return { bytes, sb, places, room: blocksBesideTables({ bytes, sb, places }) - ofReservedFiles };
}

/** Whether the layout holds content of `needed` blocks, as they were counted in another layout. */
export function holds({ sb, room }: NewLayout, needed: number): boolean {
  // The tables in a group may split an extent, and so cost its file another node.
  return room >= needed + (has(sb, 'extent') ? sb.groupCount * sb.clusterBlocks : 0);
}

/** The fewest blocks, in steps of 4 KiB or so, that leave this much room. */
export function smallestLayout(plan: Plan, room: number, from = 0): NewLayout {
  const step = Math.max(plan.clusterBlocks, DEFAULT_SIZES.blockSize / plan.blockSize);
  const leastJournal = Math.min(MIN_JOURNAL_BLOCKS, journalBlocksOf(plan, room));
  let blocks = alignUp(Math.max(from, room + leastJournal), step);
  for (;;) {
    const found = layOut(plan, blocks);
    if (found?.sb.blockCount === blocks && holds(found, room)) return found;
    // Grow by the room that is missing. If not even the tables fit, that is unknown, so grow by a small share.
    const missing = found ? Math.max(1, room - found.room) : blocks / 64;
    blocks += alignUp(missing, step);
  }
}

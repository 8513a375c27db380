// Chooses the layout of a new ext3, much as mke2fs would.

import { FlashfsError } from '../../../base/errors.js';
import { alignUp, KIB, MAX_U32, MIB } from '../../../base/numbers.js';
import { createSha256 } from '../../../codecs/checksums/sha256.js';
import { MIN_JOURNAL_BLOCKS } from '../jbd/layout.js';
import * as layout from '../layout.js';
import { branchesOf } from '../read/map.js';
import { withFeatures } from '../structures/features.js';
import { clustersIn, descriptorBlocks, descriptorsPerBlock, headerBlocks } from '../structures/geometry.js';
import { parseSuperblock, type Superblock } from '../structures/superblock.js';
import { DEFAULT_SIZES, type Plan } from './plan.js';

const { INO, INODE, INODE_EXTRA, LE, MIN_BLOCK, SUPERBLOCK, WORD } = layout;

/** The default length of the journal, for a file system of `from` blocks or more. */
const JOURNAL_LENGTHS = [
  { from: 4 * MIB, blocks: 32_768 },
  { from: 512 * KIB, blocks: 16_384 },
  { from: 256 * KIB, blocks: 8192 },
  { from: 32 * KIB, blocks: 4096 },
];
/** The most of an image that the default number of inodes may take. */
const MAX_INODE_SHARE = 1 / 8;
/** `resize_inode` lets a mounted file system grow by this factor. */
const GROWTH = 1024;

/** By default, an image has at least this many times the inodes that its content needs. */
export const INODE_HEADROOM = 1.1;
/** As in mke2fs, an image below `SMALL_IMAGE` gets more inodes for its size. */
const SMALL_IMAGE = 512 * MIB;
const BYTES_PER_INODE = { small: 4 * KIB, large: 16 * KIB };
export function journalBlocksOf(plan: Plan, blockCount: number): number {
  return (
    plan.journalBlocks ?? JOURNAL_LENGTHS.find(({ from }) => blockCount >= from)?.blocks ?? MIN_JOURNAL_BLOCKS
  );
}

function encodeSuperblock(plan: Plan, blockCount: number): Uint8Array | undefined {
  const { blockSize, inodeSize, uuid, label, time, journalMode, usedInodes } = plan;
  const blocksPerGroup = blockSize * 8;
  const firstDataBlock = Number(blockSize === MIN_BLOCK);
  const groups = Math.ceil((blockCount - firstDataBlock) / blocksPerGroup);
  const bytesPerInode = Math.max(
    blockCount * blockSize < SMALL_IMAGE ? BYTES_PER_INODE.small : BYTES_PER_INODE.large,
    inodeSize / MAX_INODE_SHARE,
  );
  const wanted =
    plan.inodes ?? Math.max((blockCount * blockSize) / bytesPerInode, usedInodes * INODE_HEADROOM);
  const inodesPerGroup = alignUp(
    Math.max(INO.firstFree, wanted / groups),
    Math.max(8, blockSize / inodeSize),
  );
  if (groups < 1 || inodesPerGroup > blockSize * 8) return undefined;
  const extraSize = inodeSize > INODE.size ? INODE_EXTRA.size - INODE.size : 0;
  const logBlockSize = Math.log2(blockSize / MIN_BLOCK);
  return SUPERBLOCK.encode(LE, {
    blockCount,
    firstDataBlock,
    logBlockSize,
    blocksPerGroup,
    inodesPerGroup,
    inodeSize,
    uuid,
    label,
    ...withFeatures({ compat: 0, incompat: 0, roCompat: 0 }, plan.features),
    inodeCount: groups * inodesPerGroup,
    logClusterSize: logBlockSize,
    clustersPerGroup: blocksPerGroup,
    magic: layout.MAGIC,
    revision: layout.DYNAMIC_REVISION,
    state: layout.STATE.clean,
    writeTime: time,
    checkTime: time,
    creationTime: time,
    firstIno: INO.firstFree,
    journalIno: INO.journal,
    minExtraSize: extraSize,
    wantedExtraSize: extraSize,
    flags: layout.SUPERBLOCK_FLAG.signedHash,
    hashSeed: createSha256().update(uuid).digest().subarray(0, SUPERBLOCK.fields.hashSeed.size),
    ...plan.tuning,
    mountOptions: plan.tuning.mountOptions | (journalMode ? layout.JOURNAL_MODE[journalMode] : 0),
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

/** The blocks that a file of `blocks` data blocks takes, with its indirect blocks. */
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
    if (free <= 0) {
      const canBeLeftOut = group > 0 && group === sb.groupCount - 1;
      return canBeLeftOut ? layOut(plan, blockCount - clustersIn(sb, group)) : undefined;
    }
    room += free;
  }
  return { bytes, sb, room };
}

/** The fewest blocks, in steps of 4 KiB or so, that leave this much room. */
export function smallestLayout(plan: Plan, room: number, from = 0): Layout {
  const step = DEFAULT_SIZES.blockSize / plan.blockSize;
  let blocks = alignUp(Math.max(from, room + MIN_JOURNAL_BLOCKS), step);
  for (;;) {
    const found = layOut(plan, blocks);
    if (found?.sb.blockCount === blocks && found.room >= room) return found;
    // Grow by the room that is missing. If not even the tables fit, that is unknown, so grow by a small share.
    const missing = found ? Math.max(1, room - found.room) : blocks / 64;
    blocks += alignUp(missing, step);
  }
}

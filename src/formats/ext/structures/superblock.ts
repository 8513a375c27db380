import { copyOf } from '../../../base/bytes.js';
import { isPowerOfTwo, MAX_U16, MAX_U32 } from '../../../base/numbers.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import { type ValuesOf, WORD_RANGE } from '../../../codecs/structs/struct.js';
import {
  DESCRIPTOR,
  DESCRIPTOR_HIGH,
  DYNAMIC_REVISION,
  INO,
  INODE,
  LE,
  MAGIC,
  MAX_BLOCK,
  MIN_BLOCK,
  SUPERBLOCK,
  SUPERBLOCK_AT,
} from '../layout.js';
import { has } from './features.js';

export type SuperblockFields = ValuesOf<typeof SUPERBLOCK>;

/** The stored fields, with high and low halves joined and defaults filled in, and values derived from them. */
export interface Superblock extends SuperblockFields {
  blockSize: number;
  /** Blocks in the unit that a bitmap counts. */
  clusterBlocks: number;
  groupCount: number;
  inodeTableBlocks: number;
  hasChecksums: boolean;
  hasGroupChecksums: boolean;
  checksumOk: boolean;
}

export function superblockChecksum(bytes: Uint8Array): number {
  return crc32c(bytes.subarray(0, SUPERBLOCK.offsetOf('checksum')), MAX_U32);
}

const isBetween = (value: number, least: number, most: number): boolean => value >= least && value <= most;

function isPlausible(sb: Superblock): boolean {
  const bits = sb.blockSize * 8;
  return (
    isBetween(sb.clusterBlocks, 1, 2 ** 20) &&
    isBetween(sb.clustersPerGroup, 8, bits) &&
    sb.clustersPerGroup * sb.clusterBlocks === sb.blocksPerGroup &&
    isBetween(sb.inodesPerGroup, 1, bits) &&
    isPowerOfTwo(sb.inodeSize) &&
    isBetween(sb.inodeSize, INODE.size, sb.blockSize) &&
    isPowerOfTwo(sb.descriptorSize) &&
    isBetween(sb.descriptorSize, (has(sb, '64bit') ? DESCRIPTOR_HIGH : DESCRIPTOR).size, MIN_BLOCK) &&
    sb.firstDataBlock <= 1 &&
    Number.isSafeInteger(sb.blockCount * sb.blockSize) &&
    sb.groupCount * sb.inodesPerGroup === sb.inodeCount &&
    isBetween(sb.firstIno, INO.firstFree, Math.min(sb.inodeCount, MAX_U16))
  );
}

/** Undefined unless the bytes describe a file system that can exist, or a device that holds just a journal. */
export function parseSuperblock(bytes: Uint8Array): Superblock | undefined {
  if (bytes.length < SUPERBLOCK.size || SUPERBLOCK.get('magic', bytes, LE) !== MAGIC) return undefined;
  const stored = SUPERBLOCK.read(copyOf(bytes), LE);
  const blockSize = MIN_BLOCK * 2 ** stored.logBlockSize;
  if (blockSize > MAX_BLOCK || stored.revision > DYNAMIC_REVISION) return undefined;
  const isDynamic = stored.revision === DYNAMIC_REVISION;
  const isWide = has(stored, '64bit');
  const hasClusters = has(stored, 'bigalloc');
  const hasChecksums = has(stored, 'metadata_csum');
  const blockCount = stored.blockCount + (isWide ? stored.blockCountHigh * WORD_RANGE : 0);
  const inodeSize = isDynamic ? stored.inodeSize : INODE.size;
  const sb: Superblock = {
    ...stored,
    blockSize,
    blockCount,
    inodeSize,
    hasChecksums,
    freeBlocks: stored.freeBlocks + (isWide ? stored.freeBlocksHigh * WORD_RANGE : 0),
    firstIno: isDynamic ? stored.firstIno : INO.firstFree,
    descriptorSize: isWide ? stored.descriptorSize : DESCRIPTOR.size,
    clusterBlocks: hasClusters ? 2 ** (stored.logClusterSize - stored.logBlockSize) : 1,
    clustersPerGroup: hasClusters ? stored.clustersPerGroup : stored.blocksPerGroup,
    groupCount: Math.ceil((blockCount - stored.firstDataBlock) / stored.blocksPerGroup),
    inodeTableBlocks: Math.ceil((stored.inodesPerGroup * inodeSize) / blockSize),
    hasGroupChecksums: hasChecksums || has(stored, 'uninit_bg'),
    checksumSeed: has(stored, 'metadata_csum_seed') ? stored.checksumSeed : crc32c(stored.uuid, MAX_U32),
    checksumOk: !hasChecksums || superblockChecksum(bytes) === stored.checksum,
  };
  return has(sb, 'journal_dev') || isPlausible(sb) ? sb : undefined;
}

/** The block that holds the superblock, and where in it. */
export function superblockPlace({ blockSize }: { blockSize: number }): { block: number; at: number } {
  return { block: Math.floor(SUPERBLOCK_AT / blockSize), at: SUPERBLOCK_AT % blockSize };
}

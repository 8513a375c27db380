import { MAX_U32 } from '../../base/numbers.js';
import { WORD_RANGE } from '../../codecs/structs/struct.js';
import type { Limits } from '../../vfs/contract/limits.js';
import { INODE_FLAGS, type InodeFlag } from '../../vfs/posix/inode-flags.js';
import { EPOCH_MASK, INODE, SECTOR } from './layout.js';
import { indirectReach } from './read/map.js';
import { type Feature, type FeatureWords, generationOf, has } from './structures/features.js';

/** An inode counts its sectors in 32 bits. This leaves room in that count for its indirect blocks. */
const MAX_COUNTED_SIZE = WORD_RANGE * (SECTOR - 1);

const EXT4_FLAGS: readonly InodeFlag[] = INODE_FLAGS.filter((flag) => flag !== 'pin');
const ONLY_IN_EXT4: readonly InodeFlag[] = ['verity', 'dax', 'project-inherit', 'casefold'];
const EXT3_FLAGS = EXT4_FLAGS.filter((flag) => !ONLY_IN_EXT4.includes(flag));

/** An extent's first block is a 32-bit number, and Linux keeps the last one unused. */
const MAX_EXTENT_BLOCKS = WORD_RANGE - 1;

export function maxFileSize(blockSize: number, hasExtents: boolean, hasHugeFiles: boolean): number {
  const mapped = Math.min(
    MAX_EXTENT_BLOCKS,
    hasExtents ? Number.POSITIVE_INFINITY : indirectReach(blockSize),
  );
  return hasHugeFiles ? mapped * blockSize : Math.min(mapped * blockSize, MAX_COUNTED_SIZE);
}

export function limitsOf(
  sb: { blockSize: number; inodeSize: number } & Partial<FeatureWords>,
  isExt4 = false,
): Limits {
  const { blockSize, inodeSize } = sb;
  // Without a superblock, these are the limits with mke2fs's features.
  const features = sb.incompat === undefined ? undefined : (sb as FeatureWords);
  const uses = (feature: Feature): boolean => (features ? has(features, feature) : isExt4);
  return {
    title: features ? generationOf(features) : isExt4 ? 'ext4' : 'ext3',
    nameLength: 255,
    targetLength: Math.min(blockSize, 4096) - 1,
    fileSize: maxFileSize(blockSize, uses('extent'), uses('huge_file')),
    id: MAX_U32 - 1,
    earliestTime: -WORD_RANGE / 2,
    latestTime: (inodeSize > INODE.size ? EPOCH_MASK * WORD_RANGE : 0) + WORD_RANGE / 2 - 1,
    major: 0xfff,
    minor: 0xfffff,
    hardLinks: true,
    xattrs: true,
    flags: isExt4 ? EXT4_FLAGS : EXT3_FLAGS,
    projects: isExt4,
  };
}

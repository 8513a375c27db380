import { MAX_U32 } from '../../base/numbers.js';
import { WORD_RANGE } from '../../codecs/structs/struct.js';
import type { Limits } from '../../vfs/contract/limits.js';
import { INODE_FLAGS, type InodeFlag } from '../../vfs/posix/inode-flags.js';
import { EPOCH_MASK, INODE, SECTOR } from './layout.js';
import { indirectReach } from './read/map.js';

/** An inode counts its sectors in 32 bits. This leaves room in that count for its indirect blocks. */
const MAX_COUNTED_SIZE = WORD_RANGE * (SECTOR - 1);

const EXT4_FLAGS: readonly InodeFlag[] = INODE_FLAGS.filter((flag) => flag !== 'pin');
const ONLY_IN_EXT4: readonly InodeFlag[] = ['verity', 'dax', 'project-inherit', 'casefold'];
const EXT3_FLAGS = EXT4_FLAGS.filter((flag) => !ONLY_IN_EXT4.includes(flag));

export function limitsOf(
  { blockSize, inodeSize }: { blockSize: number; inodeSize: number },
  isExt4 = false,
): Limits {
  const mapped = indirectReach(blockSize) * blockSize;
  return {
    title: 'ext3',
    nameLength: 255,
    targetLength: Math.min(blockSize, 4096) - 1,
    fileSize: Math.min(mapped, MAX_COUNTED_SIZE),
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

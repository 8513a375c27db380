import { MAX_U32 } from '../../base/numbers.js';
import { WORD_RANGE } from '../../codecs/struct.js';
import type { Limits } from '../../vfs/limits.js';
import { EPOCH_MASK, INODE, SECTOR } from './layout.js';
import { indirectReach } from './map.js';

/** An inode counts its sectors in 32 bits, and its indirect blocks are among them. */
const MAX_COUNTED_SIZE = WORD_RANGE * (SECTOR - 1);

export function limitsOf({ blockSize, inodeSize }: { blockSize: number; inodeSize: number }): Limits {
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
  };
}

// Finishes a deletion or a truncation. The caller charges it with `updateQuotas`.
import type { Inode } from '../structures/inode.js';
import type { Allocator } from './allocator.js';
import { freeInode } from './inodes.js';
import { truncateBlocks } from './truncate.js';
import { releaseXattrs } from './xattrs.js';

/** Frees the blocks past the inode's size, or all if it has no links. False if it paused first. */
export function releaseBlocks(allocator: Allocator, inode: Inode, mustPause?: () => boolean): boolean {
  return truncateBlocks(allocator, inode, inode.get('links') === 0 ? 0 : inode.size, mustPause);
}

/** For an inode with no links and no blocks left. */
export function deleteInode(allocator: Allocator, inode: Inode, time: number): void {
  releaseXattrs(allocator, inode, time);
  freeInode(allocator, inode, time);
}

// Finishes a deletion or a truncation.

import { sameBytes, zeros } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { alignUp, MIB, sum } from '../../../base/numbers.js';
import { refundQuota, type Usage } from '../../../vfs/posix/quota.js';
import { blocksOf } from '../read/map.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import { storedXattrs } from '../structures/xattr.js';
import type { Allocator } from './allocator.js';
import { freeInode } from './inodes.js';
import { truncateBlocks } from './truncate.js';
import { releaseXattrs } from './xattrs.js';

const MAX_QUOTA_WORK = 256 * MIB;

/** The quota files of users, groups and projects, in that order. */
function quotaFiles(fs: Filesystem): (Inode | undefined)[] {
  const { userQuotaIno, groupQuotaIno, projectQuotaIno } = fs.sb;
  const inos = has(fs.sb, 'quota') ? [userQuotaIno, groupQuotaIno, projectQuotaIno] : [];
  return inos.map((ino) => (ino === 0 ? undefined : new Inode(fs, ino)));
}

/** Finishing an orphan reads the quota files whole, so many orphans with large quota files could take hours. */
export function requireBoundedQuotaWork(fs: Filesystem, orphans: number): void {
  if (orphans > 0 && orphans * sum(quotaFiles(fs), (file) => file?.size ?? 0) > MAX_QUOTA_WORK)
    throw corrupt('the quota files are too large for flashfs to finish the orphans; e2fsck can');
}

function reduceQuotaUsage(inode: Inode, usage: Usage): void {
  const { fs, owner } = inode;
  const { blockSize } = fs.sb;
  const ids = [owner.uid, owner.gid, has(fs.sb, 'project') ? (inode.extra('project') ?? 0) : 0];
  for (const [kind, file] of quotaFiles(fs).entries()) {
    if (!file) continue;
    const content = zeros(alignUp(file.size, blockSize));
    const blocks = [...blocksOf(file)];
    for (const { logical, block } of blocks) content.set(fs.block(block), logical * blockSize);
    refundQuota(content, ids[kind], usage);
    for (const { logical, block } of blocks) {
      const bytes = content.subarray(logical * blockSize, (logical + 1) * blockSize);
      if (!sameBytes(bytes, fs.block(block))) fs.replace(block, bytes);
    }
  }
}

/** Frees the blocks past the inode's size, or all if it has no links. False if it paused first. */
export function releaseBlocks(allocator: Allocator, inode: Inode, mustPause?: () => boolean): boolean {
  const before = inode.space;
  const isDone = truncateBlocks(allocator, inode, inode.get('links') === 0 ? 0 : inode.size, mustPause);
  reduceQuotaUsage(inode, { bytes: before - inode.space, inodes: 0 });
  return isDone;
}

/** For an inode with no links and no blocks left. */
export function deleteInode(allocator: Allocator, inode: Inode, time: number): void {
  reduceQuotaUsage(inode, {
    bytes: inode.space,
    inodes: 1 + sum(storedXattrs(inode), ({ external }) => (external ? 1 : 0)),
  });
  releaseXattrs(allocator, inode, time);
  freeInode(allocator, inode, time);
}

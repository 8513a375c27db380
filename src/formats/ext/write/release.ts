// Finishes a deletion or a truncation.

import { sameBytes, zeros } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { alignUp, MIB, sum } from '../../../base/numbers.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { refundQuota, type Usage } from '../../../vfs/posix/quota.js';
import { blocksOf } from '../read/map.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import {
  referencesTo,
  setUsersOfValue,
  usersOfValue,
  xattrsInBlock,
  xattrsInInode,
} from '../structures/xattr.js';
import type { Allocator } from './allocator.js';
import { truncateBlocks } from './truncate.js';
import { dropXattrBlock } from './xattrs.js';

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

function freeInode(allocator: Allocator, inode: Inode, time: number): void {
  allocator.markInode(inode.ino, inode.type === 'dir', false);
  // A small time would be taken for a link in the orphan list.
  inode.set({ links: 0, dtime: Math.max(time % WORD_RANGE, inode.fs.sb.inodeCount + 1) });
  inode.size = 0;
  inode.space = 0;
}

/** Takes one user from an inode that holds an xattr's value, and frees it if that was the last. */
function dropValueInode(allocator: Allocator, valueInode: Inode, time: number): void {
  if (!valueInode.is('xattrValue')) throw corrupt(`inode ${valueInode.ino} does not hold an xattr's value`);
  const users = usersOfValue(valueInode) - 1;
  if (users < 0) throw corrupt(`inode ${valueInode.ino} has no users left`);
  setUsersOfValue(valueInode, users);
  if (users > 0) return;
  truncateBlocks(allocator, valueInode, 0);
  freeInode(allocator, valueInode, time);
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
  const { fs, xattrBlock } = inode;
  const own = xattrsInInode(inode);
  const inBlock = xattrsInBlock(inode);
  reduceQuotaUsage(inode, {
    bytes: inode.space,
    inodes: 1 + sum([...own, ...inBlock], ({ external }) => (external ? 1 : 0)),
  });
  const isLastUser = xattrBlock !== 0 && referencesTo(fs, xattrBlock) === 1;
  for (const { external } of [...own, ...(isLastUser ? inBlock : [])])
    if (external) dropValueInode(allocator, new Inode(fs, external.ino), time);
  dropXattrBlock(allocator, inode);
  freeInode(allocator, inode, time);
}

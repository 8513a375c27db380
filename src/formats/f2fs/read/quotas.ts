import { concat, NO_BYTES } from '../../../base/bytes.js';
import { MIB } from '../../../base/numbers.js';
import type { Usage } from '../../../vfs/posix/quota.js';
import { denseContent } from '../../../vfs/tree/content.js';
import type { Inode } from '../structures/inode.js';
import { has, quotaInosOf, type Superblock } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';
import { readContent } from './content.js';

/** Far more than a quota file for every possible inode takes. */
const LARGEST_QUOTA_FILE = 64 * MIB;

type QuotaType = 0 | 1 | 2;

/** The quota files that the volume has: for users, groups and projects. */
export function quotaFiles(sb: Superblock): { type: QuotaType; ino: number }[] {
  return quotaInosOf(sb)
    .map((ino, type) => ({ type: type as QuotaType, ino }))
    .filter(({ ino }) => ino !== 0);
}

/** Empty if it claims an impossible size. */
export function readQuotaFile(fs: Filesystem, ino: number): Uint8Array {
  const inode = fs.inode(ino);
  const size = inode.get('size');
  if (size > LARGEST_QUOTA_FILE) return NO_BYTES;
  const chunks = readContent(fs, inode, () => undefined);
  return concat([...denseContent(chunks, size)]);
}

/** By quota type and id, what these inodes use. Linux charges for neither an inode's own block nor the quota files. */
export function usageOf({ sb }: Filesystem, inodes: Iterable<Inode>): Map<number, Usage>[] {
  const exempt = quotaFiles(sb).map(({ ino }) => ino);
  const usage = [0, 1, 2].map(() => new Map<number, Usage>());
  for (const inode of inodes) {
    if (exempt.includes(inode.ino)) continue;
    const project = has(sb, 'project_quota') ? inode.extra('project') : 0;
    const idsByType = [inode.get('uid'), inode.get('gid'), project];
    for (const [type, id] of idsByType.entries()) {
      const { bytes, inodes: count } = usage[type].get(id) ?? { bytes: 0, inodes: 0 };
      usage[type].set(id, { bytes: bytes + (inode.get('blocks') - 1) * sb.blockSize, inodes: count + 1 });
    }
  }
  return usage;
}

/** By default, all inodes in the NAT. This trims the cache, so the caller must not be about to change a node. */
export function* eachInode(fs: Filesystem, inos: Iterable<number> = fs.nat.inodes()): Generator<Inode> {
  for (const ino of inos) {
    fs.trimCache();
    yield fs.inode(ino);
  }
}

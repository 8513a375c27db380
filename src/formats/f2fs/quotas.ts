import type { Usage } from '../../vfs/quota.js';
import type { Filesystem } from './filesystem.js';
import type { Inode } from './inode.js';
import { has, type Superblock } from './superblock.js';

export type QuotaType = 0 | 1 | 2;

/** The quota files that the volume has: for users, groups and projects. */
export function quotaFiles(sb: Superblock): { type: QuotaType; ino: number }[] {
  const inos = has(sb, 'quota') ? [sb.userQuotaIno, sb.groupQuotaIno, sb.projectQuotaIno] : [];
  return inos.map((ino, type) => ({ type: type as QuotaType, ino })).filter(({ ino }) => ino !== 0);
}

/** By quota type and id, what these inodes use. An inode's own block and the quota files are free. */
export function usageOf({ sb }: Filesystem, inodes: Iterable<Inode>): Map<number, Usage>[] {
  const exempt = quotaFiles(sb).map(({ ino }) => ino);
  const usage = [0, 1, 2].map(() => new Map<number, Usage>());
  for (const inode of inodes) {
    if (exempt.includes(inode.ino)) continue;
    for (const [type, id] of [
      inode.get('uid'),
      inode.get('gid'),
      has(sb, 'project_quota') ? inode.extra('project') : 0,
    ].entries()) {
      const { bytes, inodes: count } = usage[type].get(id) ?? { bytes: 0, inodes: 0 };
      usage[type].set(id, { bytes: bytes + (inode.get('blocks') - 1) * sb.blockSize, inodes: count + 1 });
    }
  }
  return usage;
}

/** Every inode that the NAT has. */
export function* allInodes(fs: Filesystem): Generator<Inode> {
  for (const [nid, { ino }] of [...fs.nat.used()]) if (nid === ino) yield fs.inode(ino);
}

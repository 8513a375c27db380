import { sameBytes } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import type { NewInode } from '../../../vfs/contract/inode.js';
import { rewriteQuota } from '../../../vfs/posix/quota.js';
import { ADVISE, INODE_FLAG } from '../layout.js';
import { eachInode, quotaFiles, readQuotaFile, usageOf } from '../read/quotas.js';
import type { Filesystem } from '../tree/filesystem.js';
import { createInode } from './create.js';
import type { FileWriter } from './files.js';

/**
 * Rewrites the quota files. Usage is counted from all inodes each time, so it cannot drift as a running total could.
 * Limits are kept unless the file is unreadable. A new volume takes its limits from `model`.
 */
export function updateQuotas(fs: Filesystem, files: FileWriter, model?: Filesystem): void {
  const quotas = quotaFiles(fs.sb);
  const usage = quotas.length > 0 ? usageOf(fs, eachInode(fs)) : [];
  for (const { type, ino } of quotas) {
    const old = readQuotaFile(fs, ino);
    const ofModel = model && quotaFiles(model.sb).find((file) => file.type === type);
    const limitsFrom = (): Uint8Array => (model && ofModel ? readQuotaFile(model, ofModel.ino) : old);
    const content =
      unlessCorrupt(() => rewriteQuota(limitsFrom(), type, usage[type])) ??
      rewriteQuota(undefined, type, usage[type]);
    if (sameBytes(old, content)) continue;
    const inode = fs.inode(ino);
    files.truncate(inode, 0);
    files.write(inode, 0, content);
  }
}

export function createQuotaFile(
  fs: Filesystem,
  ino: number,
  { atime, mtime, ctime }: Pick<NewInode, 'atime' | 'mtime' | 'ctime'>,
): void {
  const file = createInode(
    fs,
    { type: 'file', mode: 0o600, uid: 0, gid: 0, atime, mtime, ctime },
    undefined,
    undefined,
    ino,
  );
  file.mark('data', false);
  file.set({ flags: INODE_FLAG.immutable | INODE_FLAG.noAtime, advise: ADVISE.hot });
}

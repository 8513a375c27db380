import { sameBytes } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { rewriteQuota } from '../../../vfs/quota.js';
import type { Filesystem } from '../filesystem.js';
import { eachInode, quotaFiles, readQuotaFile, usageOf } from '../quotas.js';
import type { FileWriter } from './files.js';

/** Counts all usage afresh, which cannot drift as a running total could. Limits are kept, unless the file is unreadable. */
export function updateQuotas(fs: Filesystem, files: FileWriter): void {
  const quotas = quotaFiles(fs.sb);
  const usage = quotas.length > 0 ? usageOf(fs, eachInode(fs)) : [];
  for (const { type, ino } of quotas) {
    const old = readQuotaFile(fs, ino);
    const content =
      unlessCorrupt(() => rewriteQuota(old, type, usage[type])) ?? rewriteQuota(undefined, type, usage[type]);
    if (sameBytes(old, content)) continue;
    const inode = fs.inode(ino);
    files.truncate(inode, 0);
    files.write(inode, 0, content);
  }
}

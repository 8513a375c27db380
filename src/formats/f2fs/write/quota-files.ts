import { sameBytes } from '../../../base/bytes.js';
import { hasCode } from '../../../base/errors.js';
import { rewriteQuota } from '../../../vfs/quota.js';
import { readWholeFile } from '../check/tables.js';
import type { Filesystem } from '../filesystem.js';
import { allInodes, quotaFiles, usageOf } from '../quotas.js';
import type { FileWriter } from './files.js';

/** Counts all usage afresh, which cannot drift as a running total could. Limits are kept, unless the file is unreadable. */
export function updateQuotas(fs: Filesystem, files: FileWriter): void {
  const quotas = quotaFiles(fs.sb);
  const usage = quotas.length > 0 ? usageOf(fs, allInodes(fs)) : [];
  for (const { type, ino } of quotas) {
    const old = readWholeFile(fs, ino);
    let content: Uint8Array;
    try {
      content = rewriteQuota(old.length > 0 ? old : undefined, type, usage[type]);
    } catch (error) {
      if (!hasCode(error, 'corrupt')) throw error;
      content = rewriteQuota(undefined, type, usage[type]);
    }
    if (sameBytes(old, content)) continue;
    const inode = fs.inode(ino);
    files.truncate(inode, 0);
    files.write(inode, 0, content);
  }
}

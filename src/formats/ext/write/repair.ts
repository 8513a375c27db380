import type { Problem } from '../../../vfs/problem.js';
import { Audit } from '../check/audit.js';
import type { Transactions } from './transactions.js';

/** Corrects bitmaps and counts. `problems` are what the mount has met. */
export function repair(transactions: Transactions, problems: Problem[]): void {
  const { fs } = transactions;
  // A wrong field would pass for right once the superblock had a new checksum.
  if (!fs.sb.checksumOk) return;
  let audit = new Audit(fs, true);
  if (audit.hasOverlap) return;
  // As Linux does. The audit then frees the deleted ones.
  if (problems.some(({ code }) => code === 'bad-orphan')) {
    transactions.run(() => fs.setLive({ firstOrphan: 0 }));
    audit = new Audit(fs, true);
  }
  const { faults, isUncertain } = audit;
  // Likewise, mending an inode or a descriptor would bless whatever else is wrong in it.
  if (isUncertain && faults.some(({ code }) => code === 'bad-checksum' || code === 'bad-group')) return;
  // If a descriptor has lost its inode table, what passes for an inode is some file's data.
  for (const { mend, isInInode } of faults) if (mend && !(isUncertain && isInInode)) transactions.run(mend);
}

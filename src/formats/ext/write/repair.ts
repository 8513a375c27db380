import type { Problem } from '../../../vfs/problem.js';
import { Audit } from '../check/audit.js';
import type { Transactions } from './transactions.js';

/** Corrects bitmaps and counts. `problems` are what the mount has met. */
export function repair(transactions: Transactions, problems: Problem[]): void {
  const { fs } = transactions;
  // A wrong field would pass for right once the superblock had a new checksum.
  if (!fs.sb.checksumOk) return;
  // As Linux does. The audit then frees the deleted ones.
  if (problems.some(({ code }) => code === 'bad-orphan'))
    transactions.run(() => fs.setLive({ firstOrphan: 0 }));
  const audit = new Audit(fs, true);
  // Likewise, mending an inode or a descriptor would bless whatever else is wrong in it.
  if (audit.isUncertain && audit.faults.some(({ code }) => code === 'bad-checksum' || code === 'bad-group'))
    return;
  for (const { mend } of audit.faults) if (mend) transactions.run(mend);
}

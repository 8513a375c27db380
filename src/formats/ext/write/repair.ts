import { unlessCorrupt } from '../../../base/errors.js';
import type { Problem } from '../../shared/problem.js';
import { TOO_MANY } from '../../shared/read-budget.js';
import { Audit } from '../check/audit.js';
import { emptyOrphanBlock, orphanBlocks } from '../read/orphans.js';
import type { Transactions } from './transactions.js';

/** With one of these, it is not known which fields can be trusted. */
const DOUBTS = ['bad-checksum', 'bad-group', 'bad-superblock', TOO_MANY];

function emptyOrphanFile(transactions: Transactions): void {
  const { fs } = transactions;
  for (const block of [...orphanBlocks(fs)]) transactions.run(() => emptyOrphanBlock(fs, block));
}

/** Corrects bitmaps and counts. `problems` are what the mount has met. Returns what was lost. */
export function repair(transactions: Transactions, problems: Problem[]): Problem[] {
  const { fs } = transactions;
  // A wrong field would pass for right once the superblock had a new checksum.
  if (!fs.sb.checksumOk) return [];
  let audit = new Audit(fs, true);
  if (audit.hasOverlap) return [];
  // As Linux does. The audit then frees the deleted ones.
  if (problems.some(({ code }) => code === 'bad-orphan')) {
    transactions.run(() => fs.updateSuperblock({ firstOrphan: 0 }));
    // Where a damaged map leads, there may be no orphan file.
    if (!audit.isUncertain) unlessCorrupt(() => emptyOrphanFile(transactions));
    audit = new Audit(fs, true);
  }
  const { faults, isUncertain } = audit;
  // Likewise, mending an inode or a descriptor would bless whatever else is wrong in it.
  if (isUncertain && faults.some(({ code }) => DOUBTS.includes(code))) return [];
  // If a descriptor has lost its inode table, what passes for an inode is some file's data.
  const losses: Problem[] = [];
  for (const { mend, isInInode, loss, ino, range } of faults) {
    if (!mend || (isUncertain && isInInode)) continue;
    transactions.run(mend);
    if (loss) losses.push({ code: 'data-lost', severity: 'warning', message: loss, ino, range });
  }
  return losses;
}

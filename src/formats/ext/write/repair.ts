// Applies the mends that an audit offers, each as one operation, through the journal if there is one.
//
// A repair must not make damage look sound. Writing a structure gives it a fresh checksum, and freeing a block lets
// it be overwritten. So the less the audit could trust, the less is done: with damage that only e2fsck mends, no
// inode is written and nothing is freed; with a bad checksum or table as well, or with overlaps, nothing is mended.
import { unlessCorrupt } from '../../../base/errors.js';
import { plural } from '../../../base/numbers.js';
import type { Problem } from '../../shared/problem.js';
import { TOO_MANY } from '../../shared/read-budget.js';
import { Audit } from '../check/audit.js';
import { QUOTA_MISMATCH } from '../check/quotas.js';
import type { Mounted } from '../read/mount.js';
import { emptyOrphanBlock, orphanBlocks } from '../read/orphans.js';
import { has } from '../structures/features.js';
import type { Transactions } from './transactions.js';

/** With one of these, it is not known which fields can be trusted. */
const UNTRUSTED_FIELD_CODES = ['bad-checksum', 'bad-group', 'bad-superblock', TOO_MANY];

function emptyOrphanFile(transactions: Transactions): void {
  const { fs } = transactions;
  for (const block of [...orphanBlocks(fs)]) transactions.run(() => emptyOrphanBlock(fs, block));
}

/** Damage to the journal that costs none of its transactions. */
const HARMLESS_TO_REPLAY = ['journal-superblock-checksum', 'journal-too-short'];

/** What the recovery has done with a damaged journal. */
export function journalOutcomes({ problems, transactions }: Mounted): Problem[] {
  const replayed = plural(transactions.length, 'transaction');
  const done = `the journal was emptied${transactions.length > 0 ? ` after a replay of ${replayed}` : ''}`;
  return problems
    .filter(({ code }) => code.startsWith('journal-'))
    .map(({ code, message }) =>
      HARMLESS_TO_REPLAY.includes(code)
        ? {
            code: 'journal-replayed',
            severity: 'note',
            message: `the journal, with ${replayed}, was replayed although ${message}`,
          }
        : { code: 'data-lost', severity: 'warning', message: `${done}, although ${message}` },
    );
}

/** Corrects bitmaps and counts. `problems` are what the mount has met. Returns what was lost. */
export function repair(transactions: Transactions, problems: Problem[]): Problem[] {
  const { fs, allocator } = transactions;
  // A wrong field would pass for right once the superblock had a new checksum.
  if (!fs.sb.checksumOk) return [];
  let audit = new Audit(fs, true);
  if (audit.hasOverlap) return [];
  // Drop a damaged orphan list, as Linux does. The next audit finds the deleted inodes unused, and frees them.
  if (problems.some(({ code }) => code === 'bad-orphan')) {
    transactions.run(() => fs.updateSuperblock({ firstOrphan: 0 }));
    // If a map is damaged, the blocks that seem to be the orphan file's may belong to another file.
    if (!audit.isUncertain) unlessCorrupt(() => emptyOrphanFile(transactions));
    audit = new Audit(fs, true);
  }
  const { faults, isUncertain } = audit;
  // Mending an inode or a descriptor would give a right checksum to whatever else is wrong in it.
  if (isUncertain && faults.some(({ code }) => UNTRUSTED_FIELD_CODES.includes(code))) return [];
  const losses: Problem[] = [];
  for (const { code, mend, isInInode, loss, ino, range } of faults) {
    // If a descriptor points to the wrong inode table, what seems to be an inode is some file's data.
    if (!mend || (isUncertain && isInInode) || code === QUOTA_MISMATCH) continue;
    transactions.run(() => mend(allocator));
    if (loss) losses.push({ code: 'data-lost', severity: 'warning', message: loss, ino, range });
  }
  // The usage follows from the counts that have just been corrected.
  for (const { code, mend } of has(fs.sb, 'quota') ? new Audit(fs, true).faults : [])
    if (mend && code === QUOTA_MISMATCH) transactions.run(() => mend(allocator));
  return losses;
}

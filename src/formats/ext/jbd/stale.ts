import type { JournalPlace } from './device.js';
import { Records } from './records.js';
import { Ring } from './ring.js';
import type { JournalScan } from './scan.js';
import { sequenceLead } from './sequence.js';
import { type Mark, sweepLog } from './sweep.js';
import { type Reading, readTransaction, requireFewRevokes, type Transaction } from './transaction.js';

/** A clean unmount leaves the superblock at most this far ahead of the last commit. */
const CLEAN_LEAD = 2;

/** The rest of a transaction whose first descriptor is gone looks like a whole one, so its start needs proof. */
function beginsTransaction(ring: Ring, marks: Map<number, Mark>, at: number, sequence: number): boolean {
  const previous = marks.get(ring.before(at));
  if (previous?.isCommit && sequenceLead(previous.sequence, sequence) < 0) return true;
  if (at !== ring.first) return false;
  // A log restarts here, but a transaction may also have wrapped here from the end.
  for (let block = ring.end - ring.transactionLimit; block < ring.end; block++) {
    const mark = marks.get(block);
    if (mark && sequenceLead(mark.sequence, sequence) >= 0) return false;
  }
  return true;
}

function isIntact(reading: Reading, marks: Map<number, Mark>): boolean {
  return (
    reading.commit !== undefined &&
    reading.commit !== 'bad' &&
    reading.badChecksumAt === undefined &&
    reading.badRevokeAt === undefined &&
    // Logged data never starts with the magic, and every later run of writes does.
    reading.transaction.blocks.every(({ at, checksumOk }) => checksumOk && !marks.has(at))
  );
}

/**
 * Whether a later transaction that was cut off can have reached this one's data. A cut may lose a descriptor
 * and keep its data, which leaves no trace. That transaction began after a later commit, or where a log restarts.
 */
function exposureTest(
  ring: Ring,
  marks: Map<number, Mark>,
  scan: JournalScan,
): (old: Transaction) => boolean {
  const { sequence: current, start } = scan.superblock;
  const starts: { at: number; lead: number }[] = [];
  for (const [at, { sequence, isCommit }] of marks) {
    if (isCommit) starts.push({ at: ring.after(at), lead: sequenceLead(sequence, current) });
  }
  if (start !== 0) starts.push({ at: scan.next.at, lead: 0 });
  else if (starts.every(({ lead }) => lead < -CLEAN_LEAD)) starts.push({ at: ring.first, lead: 0 });

  // Newest first, each start claims the blocks in its reach that no newer one has; `covered` skips those.
  const newestLead = new Map<number, number>();
  const covered = new Map<number, number>();
  for (const { at, lead } of starts.sort((a, b) => b.lead - a.lead)) {
    const visited: number[] = [];
    let step = 0;
    while (step < ring.transactionLimit) {
      const block = ring.after(at, step);
      if (!newestLead.has(block)) newestLead.set(block, lead);
      visited.push(step);
      step += covered.get(block) ?? 1;
    }
    for (const from of visited) covered.set(ring.after(at, from), step - from);
  }
  return ({ sequence, blocks }) => {
    const lead = sequenceLead(sequence, current);
    return blocks.some(({ at }) => (newestLead.get(at) ?? lead) > lead);
  };
}

/** Committed transactions that were checkpointed and are provably still whole in the log, oldest first. */
export function staleTransactions(place: JournalPlace, scan: JournalScan): Transaction[] {
  const { superblock } = scan;
  const ring = new Ring(place, superblock);
  const records = new Records(superblock);
  const marks = sweepLog(ring);
  const found: Transaction[] = [];
  let isExposed: ((old: Transaction) => boolean) | undefined;
  let readUpTo = ring.first;
  let revokes = 0;
  for (const [at, { sequence }] of marks) {
    if (at < readUpTo || sequenceLead(sequence, superblock.sequence) >= 0) continue;
    if (!beginsTransaction(ring, marks, at, sequence)) continue;
    const reading = readTransaction(ring, records, at, sequence, ring.capacity);
    readUpTo = at + reading.length;
    if (!isIntact(reading, marks)) continue;
    if (reading.commit === 'unchecked') {
      isExposed ??= exposureTest(ring, marks, scan);
      if (isExposed(reading.transaction)) continue;
    }
    revokes += reading.transaction.revokes.length;
    requireFewRevokes(revokes);
    found.push(reading.transaction);
  }
  return found.sort((a, b) => sequenceLead(a.sequence, b.sequence));
}

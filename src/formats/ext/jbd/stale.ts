// Finds old transactions for `history`.
//
// A checkpoint does not erase the log, so old transactions stay until the ring comes round and overwrites them.
// One that is partly overwritten would yield wrong bytes. So a transaction is returned only if its first block is
// provably its start, it has a valid commit block, and none of its copies can have been overwritten. Checksums prove
// the last point where the journal has them. Otherwise `overwriteTest` must rule it out.
import type { JournalPlace } from './device.js';
import { Records } from './records.js';
import { Ring } from './ring.js';
import type { JournalScan } from './scan.js';
import { sequenceLead } from './sequence.js';
import { type SweptHeader, sweepLog } from './sweep.js';
import {
  type ParsedTransaction,
  readTransaction,
  requireFewRevokes,
  type Transaction,
} from './transaction.js';

/** A clean unmount leaves the superblock at most this far ahead of the last commit. */
const CLEAN_LEAD = 2;

/** The rest of a transaction whose first descriptor is gone looks like a whole one, so its start needs proof. */
function beginsTransaction(
  ring: Ring,
  headers: Map<number, SweptHeader>,
  at: number,
  sequence: number,
): boolean {
  const previous = headers.get(ring.before(at));
  if (previous?.isCommit && sequenceLead(previous.sequence, sequence) < 0) return true;
  if (at !== ring.first) return false;
  // A log restarts here, but a transaction may also have wrapped here from the end.
  for (let block = ring.end - ring.transactionLimit; block < ring.end; block++) {
    const header = headers.get(block);
    if (header && sequenceLead(header.sequence, sequence) >= 0) return false;
  }
  return true;
}

function isIntact(parsed: ParsedTransaction, headers: Map<number, SweptHeader>): boolean {
  return (
    parsed.commit !== undefined &&
    parsed.commit !== 'bad' &&
    parsed.badChecksumAt === undefined &&
    parsed.badRevokeAt === undefined &&
    // Logged data never starts with the magic, and every later run of writes does.
    parsed.transaction.blocks.every(({ at, checksumOk }) => checksumOk && !headers.has(at))
  );
}

/**
 * Returns a test of whether an old transaction's copies may have been overwritten without a trace.
 *
 * A power cut can let a transaction's copies reach the disk but not its descriptor. Such a transaction would have
 * started right after some commit block, or where the log restarts, and have been at most `transactionLimit` long.
 * A copy is in doubt if it lies within that distance after such a start, and the start is newer than the copy.
 */
function overwriteTest(
  ring: Ring,
  headers: Map<number, SweptHeader>,
  scan: JournalScan,
): (old: Transaction) => boolean {
  const { sequence: current, start } = scan.superblock;
  // `lead` is a transaction's age: how far its sequence number is ahead of the superblock's.
  const starts: { at: number; lead: number }[] = [];
  for (const [at, { sequence, isCommit }] of headers) {
    if (isCommit) starts.push({ at: ring.after(at), lead: sequenceLead(sequence, current) });
  }
  if (start !== 0) starts.push({ at: scan.next.at, lead: 0 });
  else if (starts.every(({ lead }) => lead < -CLEAN_LEAD)) starts.push({ at: ring.first, lead: 0 });

  // Record for each block the newest start that can reach it. Starts are taken newest first, so a block is settled
  // once visited. `covered` holds how far to jump from a settled block, which keeps the work close to linear.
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
  const headers = sweepLog(ring);
  const found: Transaction[] = [];
  let mayBeOverwritten: ((old: Transaction) => boolean) | undefined;
  let readUpTo = ring.first;
  let revokes = 0;
  for (const [at, { sequence }] of headers) {
    if (at < readUpTo || sequenceLead(sequence, superblock.sequence) >= 0) continue;
    if (!beginsTransaction(ring, headers, at, sequence)) continue;
    const parsed = readTransaction(ring, records, at, sequence, ring.capacity);
    readUpTo = at + parsed.length;
    if (!isIntact(parsed, headers)) continue;
    if (parsed.commit === 'unchecked') {
      mayBeOverwritten ??= overwriteTest(ring, headers, scan);
      if (mayBeOverwritten(parsed.transaction)) continue;
    }
    revokes += parsed.transaction.revokes.length;
    requireFewRevokes(revokes);
    found.push(parsed.transaction);
  }
  return found.sort((a, b) => sequenceLead(a.sequence, b.sequence));
}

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
 * Whether a later transaction that was cut off can have reached this one's data. A cut may lose a descriptor
 * and keep its data, which leaves no trace. That transaction began after a later commit, or where a log restarts.
 */
function exposureTest(
  ring: Ring,
  headers: Map<number, SweptHeader>,
  scan: JournalScan,
): (old: Transaction) => boolean {
  const { sequence: current, start } = scan.superblock;
  const starts: { at: number; lead: number }[] = [];
  for (const [at, { sequence, isCommit }] of headers) {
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
  const headers = sweepLog(ring);
  const found: Transaction[] = [];
  let isExposed: ((old: Transaction) => boolean) | undefined;
  let readUpTo = ring.first;
  let revokes = 0;
  for (const [at, { sequence }] of headers) {
    if (at < readUpTo || sequenceLead(sequence, superblock.sequence) >= 0) continue;
    if (!beginsTransaction(ring, headers, at, sequence)) continue;
    const parsed = readTransaction(ring, records, at, sequence, ring.capacity);
    readUpTo = at + parsed.length;
    if (!isIntact(parsed, headers)) continue;
    if (parsed.commit === 'unchecked') {
      isExposed ??= exposureTest(ring, headers, scan);
      if (isExposed(parsed.transaction)) continue;
    }
    revokes += parsed.transaction.revokes.length;
    requireFewRevokes(revokes);
    found.push(parsed.transaction);
  }
  return found.sort((a, b) => sequenceLead(a.sequence, b.sequence));
}

// Recovery: writes the committed transactions that a scan found to their home locations.
//
// Linux replays every copy in order. It comes to the same to write just the last copy of each block, unless a
// revoke cancels it. A revoke is logged when a block is freed: the block may next hold file data, which bypasses
// the log, and an older copy must not overwrite that.
//
// The journal is marked empty only after the home locations are flushed, so an interrupted recovery is simply redone.
import type { BlockDevice, JournalPlace } from './device.js';
import { Ring } from './ring.js';
import type { JournalScan } from './scan.js';
import { sequenceAfter, sequenceLead } from './sequence.js';
import { readJournalSuperblock, updateJournalSuperblock } from './superblock.js';
import { sweepLog } from './sweep.js';
import { type LoggedBlock, readLogged, type Transaction } from './transaction.js';

/** The copy that each block ends up with. A revoke cancels the copies in its own and in earlier transactions. */
export function replayPlan(transactions: Transaction[]): Map<number, LoggedBlock> {
  const plan = new Map<number, LoggedBlock>();
  for (const { blocks, revokes } of transactions) {
    for (const block of blocks) if (block.checksumOk) plan.set(block.target, block);
    for (const target of revokes) plan.delete(target);
  }
  return plan;
}

/**
 * A sequence number above all that the log holds. Damage can hide later transactions from the scan, and if new
 * ones reused their numbers, a later recovery could replay them.
 */
function unusedSequence(ring: Ring, next: number): number {
  let furthest = 0;
  for (const { sequence } of sweepLog(ring).values()) {
    const lead = sequenceLead(sequence, next);
    if (lead <= ring.capacity) furthest = Math.max(furthest, lead);
  }
  return sequenceAfter(next, furthest + 1);
}

/** Replays `transactions` and empties the journal. It is harmless to repeat this, or to cut it off. */
export function recover(
  place: JournalPlace,
  target: BlockDevice,
  scan: JournalScan,
  transactions: Transaction[] = scan.transactions,
): void {
  const { start, checksumOk } = readJournalSuperblock(place);
  // With nothing to replay, writing the superblock just gives it a right checksum.
  if (start === 0 && !checksumOk) updateJournalSuperblock(place, {});
  if (scan.superblock.start === 0 || start === 0) return;
  const sequence = unusedSequence(new Ring(place, scan.superblock), scan.next.sequence);
  for (const [home, block] of replayPlan(transactions)) {
    if (home < target.blockCount) target.write(home, readLogged(place, block));
  }
  target.flush();
  updateJournalSuperblock(place, { start: 0, sequence, head: scan.next.at });
  place.log.flush();

  // Erase the commit blocks of transactions that were not replayed, or `history` would show states that never were.
  const applied = new Set(transactions.map((transaction) => transaction.sequence));
  const skipped = [...scan.transactions, ...scan.abandoned].filter((each) => !applied.has(each.sequence));
  for (const { commitAt } of skipped) {
    if (commitAt !== undefined) place.log.write(commitAt, new Uint8Array(place.log.blockSize));
  }
  if (skipped.length > 0) place.log.flush();
}

/** A step in the sequence numbers that no run of ordinary mounts makes. */
export const INTERRUPTION_LEAD = 1024;

/** Leaves a gap in an empty journal's numbers, to record that data may have been written that no transaction shows. */
export function markInterruption(place: JournalPlace): void {
  const { sequence } = readJournalSuperblock(place);
  updateJournalSuperblock(place, { sequence: sequenceAfter(sequence, INTERRUPTION_LEAD) });
  place.log.flush();
}

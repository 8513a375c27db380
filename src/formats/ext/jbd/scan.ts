// Finds what recovery would replay, and reports damage to the log. It writes nothing.
//
// The superblock gives the place and sequence number of the oldest transaction. The scan reads it, and expects the
// next number right after its commit block. Nothing marks the end of the log: it ends at the first block that lacks
// the magic or has another number. A transaction without a commit block is what a power cut leaves, and is dropped.
//
// With damage, the scan follows Linux. A bad commit block ends the log there. A bad descriptor or revoke block in a
// committed transaction stops all replay. A copy that fails its own checksum is skipped.
import { plural } from '../../../base/numbers.js';
import type { Finding, Severity } from '../../../vfs/contract/finding.js';
import type { JournalPlace } from './device.js';
import { fastCommitsAt, scanFastCommits } from './fast-commit.js';
import { BlockType, Commit, MIN_JOURNAL_BLOCKS } from './layout.js';
import { Records, readHeader } from './records.js';
import { Ring } from './ring.js';
import { sequenceAfter } from './sequence.js';
import { type JournalSuperblock, readJournalSuperblock } from './superblock.js';
import {
  type LoggedBlock,
  type ParsedTransaction,
  readTransaction,
  requireFewRevokes,
  type Transaction,
} from './transaction.js';

export interface JournalScan {
  superblock: JournalSuperblock;
  /** What recovery replays, in order. */
  transactions: Transaction[];
  /** The last transaction, if it has no valid commit block. Recovery drops it. */
  uncommitted?: Transaction;
  /** Sound transactions that Linux and e2fsck do not replay, because damage after them ends recovery early. */
  abandoned: Transaction[];
  /** The sequence number and the block that follow the last sound transaction. */
  next: { sequence: number; at: number };
  /** Valid fast-commit blocks that wait for the next transaction. The file system replays them. */
  fastCommitBlocks: number;
  /** Their offsets count from the start of the log device. */
  findings: Finding[];
}

/** How far past the end of the log to look for transactions that damage has cut off from it. */
const GAP_SEARCH_BLOCKS = 4096;

class Scanner {
  readonly scan: JournalScan;
  private readonly place: JournalPlace;
  private readonly ring: Ring;
  private readonly records: Records;
  /** How many more blocks the log can have before it would run into its own start. */
  private room: number;

  constructor(place: JournalPlace) {
    const superblock = readJournalSuperblock(place);
    this.place = place;
    this.ring = new Ring(place, superblock);
    this.records = new Records(superblock);
    this.room = this.ring.capacity;
    const next = { sequence: superblock.sequence, at: superblock.start };
    this.scan = { superblock, transactions: [], abandoned: [], next, fastCommitBlocks: 0, findings: [] };
  }

  checkSuperblock(): void {
    const { checksumOk, errno, first, length, fastCommitLength } = this.scan.superblock;
    const at = this.place.superblockAt;
    if (!checksumOk)
      this.report(
        'journal-superblock-checksum',
        'error',
        at,
        "the journal's superblock has a wrong checksum",
      );
    const usable = Math.min(length - first + 1, length - fastCommitLength);
    if (usable < MIN_JOURNAL_BLOCKS) {
      const message = `the journal has ${plural(usable, 'block')}; Linux needs ${MIN_JOURNAL_BLOCKS}`;
      this.report('journal-too-short', 'error', at, message);
    }
    if (errno !== 0)
      this.report('journal-aborted', 'warning', at, `the journal was aborted with error ${errno}`);
  }

  followLog(): void {
    const { scan, ring } = this;
    for (let revokes = 0; ; ) {
      const parsed = readTransaction(ring, this.records, scan.next.at, scan.next.sequence, this.room);
      if (!this.accept(parsed)) return;
      revokes += parsed.transaction.revokes.length;
      requireFewRevokes(revokes);
      scan.transactions.push(parsed.transaction);
      scan.next = {
        sequence: sequenceAfter(scan.next.sequence),
        at: ring.after(scan.next.at, parsed.length),
      };
      this.room -= parsed.length;
    }
  }

  /** A wiped block looks like the end of the log. A later commit block beyond it shows that this is damage. */
  checkForGap(): void {
    const { next, transactions, findings } = this.scan;
    if (findings.some(({ severity }) => severity === 'error')) return;
    const later = sequenceAfter(next.sequence);
    for (let step = 0; step < Math.min(this.room, GAP_SEARCH_BLOCKS); step++) {
      const block = this.ring.device.read(this.ring.after(next.at, step));
      const header = readHeader(block);
      if (header?.type !== BlockType.commit || header.sequence !== later) continue;
      if (Commit.get('seconds', block, 'big') < (transactions.at(-1)?.time ?? 0)) continue;
      const message = `the log breaks off in transaction ${next.sequence} although ${later} was committed; recovery drops both`;
      this.report('journal-gap', 'warning', next.at, message);
      return;
    }
  }

  /** Reports the copies that recovery has to skip. It never looks at a revoked one. */
  checkBlocks(targetBlocks: number): void {
    const unusable = new Map<number, { block: LoggedBlock; sequence: number }>();
    for (const { blocks, revokes, sequence } of this.scan.transactions) {
      for (const block of blocks) {
        if (!block.checksumOk || block.target >= targetBlocks)
          unusable.set(block.target, { block, sequence });
      }
      for (const target of revokes) unusable.delete(target);
    }
    for (const { block, sequence } of unusable.values()) {
      const copy = `transaction ${sequence}'s copy of block ${block.target}`;
      if (block.target >= targetBlocks)
        this.report('journal-block-range', 'error', block.at, `${copy} lies past the end of the file system`);
      else this.report('journal-block-checksum', 'error', block.at, `${copy} has a wrong checksum`);
    }
  }

  checkFastCommits(): void {
    const { superblock, next } = this.scan;
    const { begun, wholeBlocks } = scanFastCommits(this.place.log, superblock, next.sequence);
    this.scan.fastCommitBlocks = wholeBlocks;
    if (begun && wholeBlocks === 0) {
      const message = `the first fast commit of transaction ${next.sequence} is broken, which makes Linux's recovery fail`;
      this.report('journal-fast-commit-broken', 'error', fastCommitsAt(superblock), message);
    }
  }

  /** Whether recovery replays this transaction and looks for another. */
  private accept(parsed: ParsedTransaction): boolean {
    const { transaction, commit, badChecksumAt, badRevokeAt } = parsed;
    const { sequence, at, commitAt, time = 0 } = transaction;
    const name = `transaction ${sequence}`;
    if (parsed.overruns) return this.abandon('journal-overrun', at, `${name} runs into the start of the log`);
    if (parsed.length === 0) return false;
    if (commitAt === undefined) return this.drop(transaction, `${name} was never committed`);
    const failsChecksum = commit === 'bad' || badChecksumAt !== undefined;
    // A log that was never zeroed can hold an earlier file system's blocks with just the right number.
    if (failsChecksum && time < (this.scan.transactions.at(-1)?.time ?? 0))
      return this.drop(transaction, `${name} ends in a stale commit record`);
    if (badChecksumAt !== undefined) {
      const problem = `a descriptor or revoke block of ${name} has a wrong checksum`;
      return this.abandon('journal-descriptor-checksum', badChecksumAt, problem);
    }
    if (commit === 'bad') {
      if (this.isInterruptedAsyncCommit(parsed))
        return this.drop(transaction, `${name} was cut off in its commit`);
      this.scan.uncommitted = transaction;
      const message = `${name} fails the checksum in its commit record; it and all later ones are lost`;
      this.report('journal-commit-checksum', 'error', commitAt, message);
      return false;
    }
    if (badRevokeAt !== undefined)
      return this.abandon(
        'journal-revoke-count',
        badRevokeAt,
        `a revoke block of ${name} has an impossible size`,
      );
    if (commit === 'torn')
      this.report(
        'journal-torn-commit',
        'note',
        commitAt,
        `the commit record of ${name} is only partly written, but usable`,
      );
    return true;
  }

  /** An asynchronous commit record may land before its data, but only in the last transaction. */
  private isInterruptedAsyncCommit({ transaction, length }: ParsedTransaction): boolean {
    if (!this.scan.superblock.features.includes('journal_async_commit')) return false;
    const at = this.ring.after(transaction.at, length);
    const sequence = sequenceAfter(transaction.sequence);
    return !readTransaction(this.ring, this.records, at, sequence, this.room - length).commit;
  }

  private drop(transaction: Transaction, why: string): false {
    this.scan.uncommitted = transaction;
    this.report('journal-uncommitted', 'note', transaction.at, `${why}, so recovery drops it`);
    return false;
  }

  /** For damage that stops Linux before its replay pass. */
  private abandon(code: string, at: number, problem: string): false {
    this.scan.abandoned = this.scan.transactions.splice(0);
    this.report(code, 'error', at, `${problem}, so recovery replays nothing`);
    return false;
  }

  private report(code: string, severity: Severity, block: number, message: string): void {
    this.scan.findings.push({ code, severity, message, offset: block * this.place.log.blockSize });
  }
}

/** Finds what Linux's recovery would replay onto a device of `targetBlocks` blocks. Writes nothing. */
export function scanJournal(place: JournalPlace, targetBlocks: number): JournalScan {
  const scanner = new Scanner(place);
  const { scan } = scanner;
  scanner.checkSuperblock();
  if (scan.superblock.start === 0) return scan;
  scanner.followLog();
  scanner.checkForGap();
  scanner.checkBlocks(targetBlocks);
  scanner.checkFastCommits();
  return scan;
}

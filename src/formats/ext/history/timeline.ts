// The journal's transactions in order, and what they show of each block.
//
// A step is a place in that order, and stands for the file system as that transaction left it. First come the stale
// transactions, which are written home but not yet overwritten in the journal, then the disk as it is, then the
// transactions that wait for replay. Jumps in the sequence numbers show where a mount ended or transactions are lost.

import { sameBytes } from '../../../base/bytes.js';
import { countWhile } from '../../../base/search.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { addTo } from '../../shared/groups.js';
import type { JournalPlace } from '../jbd/device.js';
import { INTERRUPTION_LEAD } from '../jbd/recover.js';
import { Ring } from '../jbd/ring.js';
import type { JournalScan } from '../jbd/scan.js';
import { sequenceLead } from '../jbd/sequence.js';
import { staleTransactions } from '../jbd/stale.js';
import { type LoggedBlock, readLogged, type Transaction } from '../jbd/transaction.js';

/** A transaction logged a copy of a block or, if there is no `copy`, revoked it. */
export interface BlockEvent {
  step: number;
  copy?: LoggedBlock;
}

/** From one mount's last transaction to the next mount's first, Linux's numbers go up by this much. */
const REMOUNT_LEAD = 3;

export class Timeline {
  /** The step of the disk before replay. */
  readonly beforeReplay: number;
  /** The step after all transactions. */
  readonly end: number;
  readonly events = new Map<number, BlockEvent[]>();
  /** What fast commits change after the last transaction. It belongs to the step `end`. */
  readonly fastCommitBlocks: ReadonlyMap<number, Uint8Array>;
  /** By step: equal numbers mean that no transaction between is lost. */
  private readonly stretches: number[] = [];
  /** By step, how many mounts have ended. */
  private readonly mounts: number[] = [];
  private readonly disk: Disk;
  private readonly place: JournalPlace;

  constructor(
    disk: Disk,
    place: JournalPlace,
    scan: JournalScan,
    fastCommitBlocks: ReadonlyMap<number, Uint8Array>,
  ) {
    const stale = staleTransactions(place, scan);
    const ring = new Ring(place, scan.superblock);
    const { sequence, start } = scan.superblock;
    const present: Transaction = { sequence, at: start || ring.first, blocks: [], revokes: [] };
    const all = [...stale, present, ...scan.transactions];
    this.disk = disk;
    this.place = place;
    this.fastCommitBlocks = fastCommitBlocks;
    this.beforeReplay = stale.length;
    this.end = all.length;
    let stretch = 0;
    let mount = 0;
    for (const [step, transaction] of all.entries()) {
      const previous = step <= stale.length ? all[step - 1] : undefined;
      const lead = previous ? sequenceLead(transaction.sequence, previous.sequence) : 1;
      const isAdjacent = previous?.commitAt !== undefined && transaction.at === ring.after(previous.commitAt);
      const isRestart = transaction.at === ring.first && lead <= REMOUNT_LEAD;
      if (lead !== 1) mount++;
      if (lead >= INTERRUPTION_LEAD || (lead !== 1 && !isAdjacent && !isRestart)) stretch++;
      this.stretches.push(stretch);
      this.mounts.push(mount);
      for (const copy of transaction.blocks) this.add(copy.target, { step, copy });
      for (const block of transaction.revokes) this.add(block, { step });
    }
    // Damage has dropped transactions that were committed, and whatever they wrote is unknown.
    const isCutShort = scan.findings.some(
      ({ severity, code }) => severity === 'error' || code === 'journal-gap',
    );
    this.stretches.push(stretch + Number(isCutShort));
    this.mounts.push(mount);
  }

  isUnbroken(from: number, to: number): boolean {
    return this.stretches[from] === this.stretches[to];
  }

  wasUnmounted(from: number, to: number): boolean {
    return this.mounts[to] > this.mounts[from];
  }

  read(copy: LoggedBlock): Uint8Array {
    return readLogged(this.place, copy);
  }

  eventsAfter(block: number, step: number): BlockEvent[] {
    const events = this.events.get(block) ?? [];
    return events.slice(countWhile(events, (event) => event.step <= step));
  }

  /** The copy that was the block's newest, if no later one can be lost. */
  copyAt(block: number, step: number): Required<BlockEvent> | undefined {
    const events = this.events.get(block) ?? [];
    const event: BlockEvent | undefined = events[countWhile(events, (each) => each.step <= step) - 1];
    return event?.copy?.checksumOk && this.isUnbroken(event.step, step)
      ? { step: event.step, copy: event.copy }
      : undefined;
  }

  /** Whether the block on disk is as it was at that step. Linux may already have written a pending copy there. */
  isHomeUnchangedSince(block: number, step: number): boolean {
    const isHarmless = ({ step: later, copy }: BlockEvent): boolean =>
      later > this.beforeReplay && !(copy && sameBytes(this.read(copy), this.disk.read(block)));
    return (
      this.isUnbroken(step, this.end) &&
      (this.events.get(block) ?? []).every((event) =>
        event.step <= step ? event.copy?.checksumOk !== false : isHarmless(event),
      )
    );
  }

  /** Undefined if it is not known. */
  metadataAt(block: number, step: number): Uint8Array | undefined {
    if (step === this.end) return this.latest(block);
    const logged = this.copyAt(block, step);
    if (logged) return this.read(logged.copy);
    return this.isHomeUnchangedSince(block, step) ? this.disk.read(block) : undefined;
  }

  /** As a replay of everything leaves it. */
  latest(block: number): Uint8Array {
    const changed = this.fastCommitBlocks.get(block);
    if (changed) return changed;
    const event = this.events.get(block)?.at(-1);
    return event?.copy && event.step > this.beforeReplay ? this.read(event.copy) : this.disk.read(block);
  }

  private add(block: number, event: BlockEvent): void {
    if (block < this.disk.blockCount) addTo(this.events, block, event);
  }
}

// The journal's transactions in order, and what they show of each block. A moment is the state after one of them.

import { sameBytes } from '../../../base/bytes.js';
import { countWhile } from '../../../base/search.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { JournalPlace } from '../jbd/device.js';
import { INTERRUPTION_LEAD } from '../jbd/recover.js';
import { Ring } from '../jbd/ring.js';
import type { JournalScan } from '../jbd/scan.js';
import { sequenceLead } from '../jbd/sequence.js';
import { staleTransactions } from '../jbd/stale.js';
import { type LoggedBlock, readLogged, type Transaction } from '../jbd/transaction.js';

/** A block was logged, or with no copy revoked. */
export interface BlockEvent {
  moment: number;
  copy?: LoggedBlock;
}

/** From one mount's last transaction to the next mount's first, Linux's numbers go up by this much. */
const REMOUNT_LEAD = 3;

export class Timeline {
  /** The moment of the disk before replay. The stale transactions come before it, and the pending ones after. */
  readonly beforeReplay: number;
  /** The moment after all transactions. */
  readonly end: number;
  readonly events = new Map<number, BlockEvent[]>();
  /** By moment: equal numbers mean that no transaction between is lost. */
  private readonly stretches: number[] = [];
  /** By moment, how many mounts have ended. */
  private readonly mounts: number[] = [];
  private readonly disk: Disk;
  private readonly place: JournalPlace;

  constructor(disk: Disk, place: JournalPlace, scan: JournalScan) {
    const stale = staleTransactions(place, scan);
    const ring = new Ring(place, scan.superblock);
    const { sequence, start } = scan.superblock;
    const present: Transaction = { sequence, at: start || ring.first, blocks: [], revokes: [] };
    const all = [...stale, present, ...scan.transactions];
    this.disk = disk;
    this.place = place;
    this.beforeReplay = stale.length;
    this.end = all.length;
    let stretch = 0;
    let mount = 0;
    for (const [moment, transaction] of all.entries()) {
      const previous = moment <= stale.length ? all[moment - 1] : undefined;
      const lead = previous ? sequenceLead(transaction.sequence, previous.sequence) : 1;
      const isAdjacent = previous?.commitAt !== undefined && transaction.at === ring.after(previous.commitAt);
      const isRestart = transaction.at === ring.first && lead <= REMOUNT_LEAD;
      if (lead !== 1) mount++;
      if (lead >= INTERRUPTION_LEAD || (lead !== 1 && !isAdjacent && !isRestart)) stretch++;
      this.stretches.push(stretch);
      this.mounts.push(mount);
      for (const copy of transaction.blocks) this.add(copy.target, { moment, copy });
      for (const block of transaction.revokes) this.add(block, { moment });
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

  eventsAfter(block: number, moment: number): BlockEvent[] {
    const events = this.events.get(block) ?? [];
    return events.slice(countWhile(events, (event) => event.moment <= moment));
  }

  /** The copy that was the block's newest, if no later one can be lost. */
  copyAt(block: number, moment: number): Required<BlockEvent> | undefined {
    const events = this.events.get(block) ?? [];
    const event: BlockEvent | undefined = events[countWhile(events, (each) => each.moment <= moment) - 1];
    return event?.copy?.checksumOk && this.isUnbroken(event.moment, moment)
      ? { moment: event.moment, copy: event.copy }
      : undefined;
  }

  /** Whether the journal has not changed the block's home since. Linux writes pending copies home at any time. */
  isHomeAsAt(block: number, moment: number): boolean {
    const isHarmless = ({ moment: later, copy }: BlockEvent): boolean =>
      later > this.beforeReplay && !(copy && sameBytes(this.read(copy), this.disk.read(block)));
    return (
      this.isUnbroken(moment, this.end) &&
      (this.events.get(block) ?? []).every((event) =>
        event.moment <= moment ? event.copy?.checksumOk !== false : isHarmless(event),
      )
    );
  }

  /** Undefined if it is not known. */
  metadataAt(block: number, moment: number): Uint8Array | undefined {
    if (moment === this.end) return this.latest(block);
    const logged = this.copyAt(block, moment);
    if (logged) return this.read(logged.copy);
    return this.isHomeAsAt(block, moment) ? this.disk.read(block) : undefined;
  }

  /** As a replay of everything leaves it. */
  latest(block: number): Uint8Array {
    const event = this.events.get(block)?.at(-1);
    return event?.copy && event.moment > this.beforeReplay ? this.read(event.copy) : this.disk.read(block);
  }

  private add(block: number, event: BlockEvent): void {
    if (block >= this.disk.blockCount) return;
    if (!this.events.has(block)) this.events.set(block, []);
    this.events.get(block)?.push(event);
  }
}

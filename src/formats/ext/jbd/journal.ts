// Writing through a journal.
//
// A change is made with a handle, which first reserves a credit for each block that it may log. Handles add their
// blocks to the running transaction, in memory. A commit appends that transaction to the log, and from then on
// recovery would replay it. A checkpoint later copies the blocks to their home locations and frees the log.
//
// The invariant: a logged block is never written home before its transaction's commit block is durable. So a power
// cut at any point leaves, after recovery, the state at some commit. File data may bypass the log; see `writeData`.
import { copyOf } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { MIB } from '../../../base/numbers.js';
import { DeviceViolation } from '../../../mtd/chip/faults.js';
import type { BlockDevice, JournalPlace } from './device.js';
import { type Checkpoint, LogWriter, type TransactionContent } from './log-writer.js';

/** One atomic change: all that it logs is committed together. */
export interface Handle {
  /** Logs a copy. A block that is new to the transaction costs a credit. */
  write(block: number, bytes: Uint8Array): void;
  /** File data that bypasses the log: `ordered` is durable before the commit record, `writeback` follows it. */
  writeData(block: number, bytes: Uint8Array, order: 'ordered' | 'writeback'): void;
  /** The block is freed. Once this transaction has committed, no copy in the log can overwrite it. */
  forget(block: number): void;
  /**
   * Logs the block as it was last committed, if there is room, in a transaction of its own ahead of this one.
   * Replaying that changes nothing. Call it before `forget`, and never for a block that `writeData` writes.
   */
  preserve(block: number): void;
  stop(): void;
}

export interface JournalHooks {
  /** Called after each commit record is durable. */
  committed?: () => void;
  /** The time for commit records, in seconds. Without it they hold 0. */
  now?: () => number;
}

/** Bounds the writeback data in memory. At half of it, the next handle commits first; past it, data is written early. */
const MAX_DELAYED_BYTES: number = 32 * MIB;

const emptyTransaction = (): TransactionContent => ({ blocks: new Map(), revokes: new Set() });

/** Writes to a device through its journal, which must be empty at first. */
export class Journal {
  /** The most that one transaction can hold. */
  readonly maxCredits: number;
  private readonly target: BlockDevice;
  private readonly hooks: JournalHooks;
  private readonly log: LogWriter;
  private running: TransactionContent = emptyTransaction();
  /** The old copies that `Handle.preserve` asked for. They are logged just before the running transaction. */
  private preserved: TransactionContent = emptyTransaction();
  /** Writeback data that waits for the commit record. */
  private readonly delayedData = new Map<number, Uint8Array>();
  private hasUnflushedData = false;
  private handle?: Handle;
  private credits = 0;
  /** The error that aborted the journal. Every later call throws it again. */
  private abortReason?: unknown;

  constructor(place: JournalPlace, target: BlockDevice, hooks: JournalHooks = {}) {
    this.target = target;
    this.hooks = hooks;
    this.log = new LogWriter(place, target);
    this.maxCredits = this.log.maxBlocks;
  }

  /** Commits the running transaction first if these credits would not fit. Handles do not nest. */
  start(credits: number): Handle {
    this.requireIdle();
    if (credits > this.maxCredits) {
      const message = `a change of ${credits} blocks exceeds the ${this.maxCredits} that this journal takes at once`;
      throw new FlashfsError('limit', message);
    }
    if (this.running.blocks.size + credits > this.maxCredits || this.delayedBytes >= MAX_DELAYED_BYTES / 2)
      this.commit();
    this.abortOnError(() => this.log.makeRoom(this.running.blocks.size + credits, this.running.revokes.size));
    this.credits = credits;
    this.handle = this.newHandle();
    return this.handle;
  }

  /** How often logged blocks have been written home. */
  get checkpoints(): number {
    return this.log.checkpoints;
  }

  /** The newest content, committed or not. Never modify it. */
  read(block: number): Uint8Array {
    return this.running.blocks.get(block) ?? this.delayedData.get(block) ?? this.log.read(block);
  }

  /** Makes everything so far durable, file data included. */
  commit(): void {
    this.requireIdle();
    const logsSomething = this.running.blocks.size + this.running.revokes.size > 0;
    this.abortOnError(() => {
      if (logsSomething) {
        const seconds = Math.floor(this.hooks.now?.() ?? 0);
        // The log may be on another device, whose flushes do not reach the ordered data.
        if (this.hasUnflushedData) this.flushData();
        if (this.preserved.blocks.size > 0) this.log.append(this.preserved, seconds);
        this.preserved = emptyTransaction();
        this.log.append(this.running, seconds);
        this.running = emptyTransaction();
      }
      this.writeDelayedData();
      if (this.hasUnflushedData || !logsSomething) this.flushData();
    });
    if (logsSomething) this.hooks.committed?.();
  }

  /** Commits, writes every logged block home and empties the log. */
  checkpoint(): Checkpoint {
    this.commit();
    return this.abortOnError(() => this.log.checkpoint());
  }

  private newHandle(): Handle {
    const requireOpen = (): void => {
      if (this.abortReason) throw this.abortReason;
      if (this.handle !== handle) throw new DeviceViolation('the handle was stopped');
    };
    const handle: Handle = {
      write: (block, bytes) => {
        requireOpen();
        this.logBlock(block, bytes);
      },
      writeData: (block, bytes, order) => {
        requireOpen();
        this.writeData(block, bytes, order);
      },
      forget: (block) => {
        requireOpen();
        this.forget(block);
      },
      preserve: (block) => {
        requireOpen();
        this.preserve(block);
      },
      stop: () => {
        if (this.handle === handle) this.handle = undefined;
      },
    };
    return handle;
  }

  private logBlock(block: number, bytes: Uint8Array): void {
    this.requireBlock(block, bytes);
    if (!this.running.blocks.has(block)) {
      if (this.credits === 0) throw new DeviceViolation(`the handle has no credit left for block ${block}`);
      this.credits--;
    }
    this.running.blocks.set(block, copyOf(bytes));
    this.running.revokes.delete(block);
    this.delayedData.delete(block);
  }

  private writeData(block: number, bytes: Uint8Array, order: 'ordered' | 'writeback'): void {
    this.requireBlock(block, bytes);
    if (this.running.blocks.has(block) || this.log.holds(block))
      throw new DeviceViolation(
        `the journal's copy of block ${block} would overwrite the data written there`,
      );
    if (order === 'writeback') {
      this.delayedData.set(block, copyOf(bytes));
      if (this.delayedBytes > MAX_DELAYED_BYTES) this.abortOnError(() => this.writeDelayedData());
      return;
    }
    this.delayedData.delete(block);
    this.hasUnflushedData = true;
    this.abortOnError(() => this.target.write(block, bytes));
  }

  private forget(block: number): void {
    this.running.blocks.delete(block);
    this.delayedData.delete(block);
    if (this.log.holds(block) || this.preserved.blocks.has(block)) this.running.revokes.add(block);
  }

  private preserve(block: number): void {
    const { blocks } = this.preserved;
    if (blocks.size < this.maxCredits && !blocks.has(block) && !this.log.holds(block))
      blocks.set(block, copyOf(this.log.read(block)));
  }

  private get delayedBytes(): number {
    return this.delayedData.size * this.target.blockSize;
  }

  private writeDelayedData(): void {
    for (const [block, bytes] of this.delayedData) this.target.write(block, bytes);
    this.hasUnflushedData ||= this.delayedData.size > 0;
    this.delayedData.clear();
  }

  private flushData(): void {
    this.target.flush();
    this.hasUnflushedData = false;
  }

  /** After a failed write nobody knows what the device holds, and only recovery can tell. */
  private abortOnError<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      this.abortReason = error;
      throw error;
    }
  }

  private requireIdle(): void {
    if (this.abortReason) throw this.abortReason;
    if (this.handle) throw new DeviceViolation('a journal handle is still open');
  }

  private requireBlock(block: number, bytes: Uint8Array): void {
    if (!(Number.isInteger(block) && block >= 0 && block < this.target.blockCount))
      throw new DeviceViolation(`block ${block} lies outside the device`);
    if (bytes.length !== this.target.blockSize)
      throw new DeviceViolation(`${bytes.length} bytes are not one block`);
  }
}

// Writes a large file on a second thread, while the main thread prepares what comes next.
//
// Writes are copied into a ring, and made in order. The main thread makes them itself until the thread has started, and
// again if it has stopped, so the file is the same without one, and every error is thrown on the main thread.

import { availableParallelism } from 'node:os';
import { MIB } from '../../base/numbers.js';
import { copyToShared } from '../buffers.js';
import { sleep, writeAll } from '../descriptors.js';
import { startThread } from './start.js';
import { isRunning, RECHECK_MS, STOP } from './state.js';
import { COUNTER, newRing, RING, type WriteRing, writeOldest } from './write-ring.js';

/** A thread takes longer to start than a smaller file takes to write. */
const BYTES_BEFORE_THREAD = 8 * MIB;

export class WriteBehind {
  private readonly fd: number;
  private written = 0;
  private queued = 0;
  private ring?: WriteRing;

  constructor(fd: number) {
    this.fd = fd;
  }

  /** A failure may show only in a later call. */
  write(bytes: Uint8Array, position: number): void {
    const { ring } = this;
    if (ring && isRunning(ring) && bytes.length <= RING.slotBytes) {
      this.enqueue(ring, bytes, position);
      return;
    }
    this.finish();
    writeAll(this.fd, bytes, position);
    this.written += bytes.length;
    if (ring || this.written < BYTES_BEFORE_THREAD || availableParallelism() === 1) return;
    this.ring = newRing(this.fd);
    startThread('writer', this.ring);
  }

  /** Returns when the file has all that was written. */
  finish(): void {
    if (this.ring) awaitWrites(this.ring, this.queued);
  }

  /** Drops what is still queued. Only after this may the descriptor be closed, or a write could reach another file. */
  stop(): void {
    const { ring } = this;
    if (!ring) return;
    Atomics.store(ring.counters, COUNTER.queued, STOP);
    Atomics.notify(ring.counters, COUNTER.queued);
    const hasQueuedWrites = (): boolean => Atomics.load(ring.counters, COUNTER.done) < this.queued;
    while (isRunning(ring) && hasQueuedWrites()) sleep(1);
  }

  private enqueue(ring: WriteRing, bytes: Uint8Array, position: number): void {
    awaitWrites(ring, this.queued + 1 - RING.slots);
    const slot = this.queued % RING.slots;
    copyToShared(bytes, ring.bytes, slot * RING.slotBytes);
    ring.lengths[slot] = bytes.length;
    ring.positions[slot] = position;
    Atomics.store(ring.counters, COUNTER.queued, ++this.queued);
    Atomics.notify(ring.counters, COUNTER.queued);
  }
}

/** Returns when the first `count` writes are done. */
function awaitWrites(ring: WriteRing, count: number): void {
  for (;;) {
    // The state is read first: once the thread has stopped, the count of its writes is final.
    const hasThread = isRunning(ring);
    const done = Atomics.load(ring.counters, COUNTER.done);
    if (done >= count) return;
    if (hasThread) Atomics.wait(ring.counters, COUNTER.done, done, RECHECK_MS);
    else writeOldest(ring);
  }
}

// Writes a large file on a second thread, while the main thread prepares what comes next.
//
// The bytes lie in shared memory, and are written from there, in order. The main thread makes the writes itself until the
// thread has started, and again if it has stopped, so the file is the same without one, and every error is thrown on the
// main thread.

import { availableParallelism } from 'node:os';
import { MIB } from '../../base/numbers.js';
import { sleep, writeAll } from '../descriptors.js';
import { hasSpareThread, startSpareThread, startThread } from './start.js';
import { isRunning, RECHECK_MS, STOP } from './state.js';
import { COUNTER, newRing, RING_SLOTS, WRITES_PER_WAKE, type WriteRing, writeOldest } from './write-ring.js';

/** A thread takes longer to start than a smaller file takes to write. */
const BYTES_BEFORE_THREAD = 8 * MIB;
const SCRIPT = 'writer';

/** Has the thread ready for a file that will hold about this many bytes. */
export function prepareToWrite(bytes: number): void {
  if (bytes >= BYTES_BEFORE_THREAD && !hasSpareThread(SCRIPT) && availableParallelism() > 1)
    startSpareThread(SCRIPT);
}

export class WriteBehind {
  /** How many writes have been left to the thread. */
  queued = 0;
  private readonly fd: number;
  private readonly memory: Uint8Array;
  private written = 0;
  private ring?: WriteRing;

  /** `memory` is a view of a `SharedArrayBuffer`. */
  constructor(fd: number, memory: Uint8Array) {
    this.fd = fd;
    this.memory = memory;
  }

  /**
   * Writes a span of the memory, which must then stay as it is until `queued` writes are done.
   * A failure may show only in a later call.
   */
  write(start: number, end: number, position: number): void {
    const { ring } = this;
    if (ring && isRunning(ring)) {
      this.enqueue(ring, start, end, position);
      return;
    }
    this.finish();
    writeAll(this.fd, this.memory.subarray(start, end), position);
    this.written += end - start;
    if (ring) return;
    prepareToWrite(this.written);
    if (!hasSpareThread(SCRIPT)) return;
    this.ring = newRing(this.fd, this.memory);
    startThread(SCRIPT, this.ring);
  }

  /** Whether the first `count` queued writes are done. */
  hasDone(count: number): boolean {
    return !this.ring || Atomics.load(this.ring.counters, COUNTER.done) >= count;
  }

  /** Returns when the first `count` queued writes are done. */
  finish(count = this.queued): void {
    const { ring } = this;
    if (!ring) return;
    for (;;) {
      // The state is read first: once the thread has stopped, the count of its writes is final.
      const hasThread = isRunning(ring);
      const done = Atomics.load(ring.counters, COUNTER.done);
      if (done >= count) return;
      if (hasThread) {
        Atomics.notify(ring.counters, COUNTER.queued);
        Atomics.wait(ring.counters, COUNTER.done, done, RECHECK_MS);
      } else writeOldest(ring);
    }
  }

  /** Drops what is still queued. Only after this may the descriptor be closed, or a write could reach another file. */
  stop(): void {
    const { ring } = this;
    if (!ring) return;
    Atomics.store(ring.counters, COUNTER.queued, STOP);
    Atomics.notify(ring.counters, COUNTER.queued);
    while (isRunning(ring) && !this.hasDone(this.queued)) sleep(1);
  }

  private enqueue(ring: WriteRing, start: number, end: number, position: number): void {
    this.finish(this.queued + 1 - RING_SLOTS);
    const slot = this.queued % RING_SLOTS;
    ring.starts[slot] = start;
    ring.ends[slot] = end;
    ring.positions[slot] = position;
    Atomics.store(ring.counters, COUNTER.queued, ++this.queued);
    if (this.queued % WRITES_PER_WAKE === 0) Atomics.notify(ring.counters, COUNTER.queued);
  }
}

// The thread behind `WriteBehind`. It stops at the first failure, and leaves that write to the main thread.
import { workerData } from 'node:worker_threads';
import { COUNTER, STOP, WRITER, type WriteRing, writeOldest } from './write-ring.js';

function serve(ring: WriteRing): void {
  const { counters } = ring;
  for (;;) {
    const queued = Atomics.load(counters, COUNTER.queued);
    if (queued === STOP) return;
    if (queued === Atomics.load(counters, COUNTER.done)) Atomics.wait(counters, COUNTER.queued, queued);
    else writeOldest(ring);
  }
}

const ring: WriteRing = workerData;
try {
  Atomics.store(ring.counters, COUNTER.state, WRITER.running);
  serve(ring);
} finally {
  Atomics.store(ring.counters, COUNTER.state, WRITER.stopped);
  Atomics.notify(ring.counters, COUNTER.done);
}

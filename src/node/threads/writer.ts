// The thread behind `WriteBehind`. It stops at the first failure, and leaves that write to the main thread.

import { runThread } from './run.js';
import { STOP } from './state.js';
import { COUNTER, WRITES_PER_WAKE, type WriteRing, writeOldest } from './write-ring.js';

function serve(ring: WriteRing): void {
  const { counters } = ring;
  for (;;) {
    const queued = Atomics.load(counters, COUNTER.queued);
    if (queued === STOP) return;
    const done = Atomics.load(counters, COUNTER.done);
    if (done === queued || done % WRITES_PER_WAKE === 0) Atomics.notify(counters, COUNTER.done);
    if (done === queued) Atomics.wait(counters, COUNTER.queued, queued);
    else writeOldest(ring);
  }
}

runThread(serve, COUNTER.done);

import { parentPort, workerData } from 'node:worker_threads';
import { type Shared, STATE_COUNTER, THREAD } from './state.js';

/** A thread's whole life. However `serve` ends, the main thread is woken if it waits on the counter `done`. */
export function runThread<Ring extends Shared>(serve: (ring: Ring) => void, done: number): void {
  const run = (ring: Ring): void => {
    try {
      Atomics.store(ring.counters, STATE_COUNTER, THREAD.running);
      serve(ring);
    } finally {
      Atomics.store(ring.counters, STATE_COUNTER, THREAD.stopped);
      Atomics.notify(ring.counters, done);
    }
  };
  // A spare thread is told of its ring later.
  if (workerData) run(workerData);
  else parentPort?.once('message', run);
}

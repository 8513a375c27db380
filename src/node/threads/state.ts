// How the main thread and a thread that writes for it know of each other: through one counter in their shared memory.

/** The index of that counter. A ring's own counters follow it. */
export const STATE_COUNTER = 0;
export const THREAD = { starting: 0, running: 1, stopped: 2 } as const;
/** In place of the amount of queued work: the thread is to stop. */
export const STOP = -1;
/** How long to sleep before looking again whether the thread has stopped. */
export const RECHECK_MS = 50;

export interface Shared {
  counters: Int32Array;
}

export function isRunning({ counters }: Shared): boolean {
  return Atomics.load(counters, STATE_COUNTER) === THREAD.running;
}

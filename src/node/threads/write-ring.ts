// The memory that `WriteBehind` shares with its thread: a ring of writes, and the counters that say whose turn each is.

import { writeAll } from '../descriptors.js';
import { STATE_COUNTER } from './state.js';

export const RING_SLOTS = 256;
/** To wake a thread costs as much as a short write, so each side wakes the other only after this many. */
export const WRITES_PER_WAKE = 8;

/** Indexes of `counters`. Writes are numbered from 0, and write n lies in slot n modulo the ring's size. */
export const COUNTER = { state: STATE_COUNTER, queued: 1, done: 2 } as const;

export interface WriteRing {
  fd: number;
  counters: Int32Array;
  /** What is written comes from here. */
  memory: Uint8Array;
  /** By slot: where the bytes lie in `memory`, and where they go in the file. */
  starts: Int32Array;
  ends: Int32Array;
  positions: Float64Array;
}

export function newRing(fd: number, memory: Uint8Array): WriteRing {
  const words = (count: number): Int32Array =>
    new Int32Array(new SharedArrayBuffer(count * Int32Array.BYTES_PER_ELEMENT));
  return {
    fd,
    counters: words(Object.keys(COUNTER).length),
    memory,
    starts: words(RING_SLOTS),
    ends: words(RING_SLOTS),
    positions: new Float64Array(new SharedArrayBuffer(RING_SLOTS * Float64Array.BYTES_PER_ELEMENT)),
  };
}

/** Makes the oldest write that is still to be done. If that throws, it stays the oldest. */
export function writeOldest({ fd, counters, memory, starts, ends, positions }: WriteRing): void {
  const slot = Atomics.load(counters, COUNTER.done) % RING_SLOTS;
  writeAll(fd, memory.subarray(starts[slot], ends[slot]), positions[slot]);
  Atomics.add(counters, COUNTER.done, 1);
}

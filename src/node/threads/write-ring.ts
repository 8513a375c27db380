// The memory that `WriteBehind` shares with its thread: a ring of writes, and the counters that say whose turn each is.

import { KIB } from '../../base/numbers.js';
import { writeAll } from '../descriptors.js';
import { STATE_COUNTER } from './state.js';

export const RING = { slots: 32, slotBytes: 128 * KIB } as const;

/** Indexes of `counters`. Writes are numbered from 0, and write n lies in slot n modulo the ring's size. */
export const COUNTER = { state: STATE_COUNTER, queued: 1, done: 2 } as const;

export interface WriteRing {
  fd: number;
  counters: Int32Array;
  positions: Float64Array;
  lengths: Int32Array;
  bytes: Uint8Array;
}

export function newRing(fd: number): WriteRing {
  const shared = (size: number): SharedArrayBuffer => new SharedArrayBuffer(size);
  return {
    fd,
    counters: new Int32Array(shared(Object.keys(COUNTER).length * Int32Array.BYTES_PER_ELEMENT)),
    positions: new Float64Array(shared(RING.slots * Float64Array.BYTES_PER_ELEMENT)),
    lengths: new Int32Array(shared(RING.slots * Int32Array.BYTES_PER_ELEMENT)),
    bytes: new Uint8Array(shared(RING.slots * RING.slotBytes)),
  };
}

/** Makes the oldest write that is still to be done. If that throws, it stays the oldest. */
export function writeOldest({ fd, counters, positions, lengths, bytes }: WriteRing): void {
  const slot = Atomics.load(counters, COUNTER.done) % RING.slots;
  const start = slot * RING.slotBytes;
  writeAll(fd, bytes.subarray(start, start + lengths[slot]), positions[slot]);
  Atomics.add(counters, COUNTER.done, 1);
  Atomics.notify(counters, COUNTER.done);
}

// The memory that `FileQueue` shares with its thread: a ring of batches of files, and the counters for them.

import type { ByteString } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import { STATE_COUNTER } from '../threads/state.js';

export const RING = { slots: 6, dataBytes: MIB, listBytes: MIB / 4 } as const;

/** Indexes of `counters`. Batches are numbered from 0, and batch n lies in slot n modulo the ring's size. */
export const COUNTER = { state: STATE_COUNTER, queuedBatches: 1, doneFiles: 2 } as const;

/** The mode of a file until it is whole and has its owner. */
export const PRIVATE_FILE = 0o600;

/** What a file gets once it is whole. The times are arguments for `futimes`. */
export interface PlainAttributes {
  owner?: { uid: number; gid: number };
  mode: number;
  atime: string;
  mtime: string;
}

export interface QueuedFile {
  path: ByteString;
  size: number;
  /** The parts that are no holes. `start` is where one lies in the slot's data. */
  runs: { offset: number; start: number; length: number }[];
  attributes: PlainAttributes;
}

export interface FileRing {
  counters: Int32Array;
  /** By slot, the length of its list: its `QueuedFile`s as JSON. */
  listLengths: Int32Array;
  memory: SharedArrayBuffer;
}

const SLOT_BYTES = RING.dataBytes + RING.listBytes;

export function newRing(): FileRing {
  const words = (count: number): Int32Array =>
    new Int32Array(new SharedArrayBuffer(count * Int32Array.BYTES_PER_ELEMENT));
  return {
    counters: words(Object.keys(COUNTER).length),
    listLengths: words(RING.slots),
    memory: new SharedArrayBuffer(RING.slots * SLOT_BYTES),
  };
}

export function slotOf({ memory }: FileRing, batch: number): { data: Uint8Array; list: Buffer } {
  const start = (batch % RING.slots) * SLOT_BYTES;
  return {
    data: new Uint8Array(memory, start, RING.dataBytes),
    list: Buffer.from(memory, start + RING.dataBytes, RING.listBytes),
  };
}

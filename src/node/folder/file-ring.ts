// The memory that `FileQueue` shares with its thread: a ring of batches of files, a ring of their data, and the counters.

import type { ByteString } from '../../base/names.js';
import { KIB, MIB } from '../../base/numbers.js';
import { STATE_COUNTER } from '../threads/state.js';

export const RING = { slots: 12, listBytes: 128 * KIB, dataBytes: 12 * MIB } as const;

/** Indexes of `counters`. Batches are numbered from 0, and batch n lies in slot n modulo the ring's size. */
export const COUNTER = { state: STATE_COUNTER, queuedBatches: 1, doneFiles: 2 } as const;

/** The mode of a file until it is whole and has its owner, where others may be able to reach it. */
export const PRIVATE_FILE = 0o600;

/** An argument for `utimes`. */
export type TimeArgument = number | string;

/** What a file or symlink gets once it is whole. */
export interface PlainAttributes {
  /** Without these, the owner stays as it is. */
  uid?: number;
  gid?: number;
  mode: number;
  atime: TimeArgument;
  mtime: TimeArgument;
}

export interface QueuedFile {
  path: ByteString;
  /** Present if it is a symlink. */
  target?: ByteString;
  size: number;
  /** Where it is laid out in the ring's data. */
  start: number;
  /** The parts that are no holes: where each begins in the file, and then where it ends. */
  runs: number[];
  attributes: PlainAttributes;
}

export interface FileRing {
  counters: Int32Array;
  /** By slot, a batch's `QueuedFile`s as JSON, and its length. */
  lists: SharedArrayBuffer;
  listLengths: Int32Array;
  data: Uint8Array;
}

export function newRing(): FileRing {
  const words = (count: number): Int32Array =>
    new Int32Array(new SharedArrayBuffer(count * Int32Array.BYTES_PER_ELEMENT));
  return {
    counters: words(Object.keys(COUNTER).length),
    lists: new SharedArrayBuffer(RING.slots * RING.listBytes),
    listLengths: words(RING.slots),
    data: new Uint8Array(new SharedArrayBuffer(RING.dataBytes)),
  };
}

export function listOf({ lists }: FileRing, batch: number): Buffer {
  return Buffer.from(lists, (batch % RING.slots) * RING.listBytes, RING.listBytes);
}

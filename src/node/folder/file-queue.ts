// Has a second thread create files and symlinks, while the main thread reads the next ones.
//
// The thread only does what goes well. It stops at its first failure, and that file and all later ones are handed back,
// to be written in the ordinary way. So every refusal and error comes from the main thread. That also writes whatever
// the queue has no room for, which shares the work between the two.

import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { ByteString } from '../../base/names.js';
import { alignUp, MIB } from '../../base/numbers.js';
import { dataRuns } from '../../engine/tar/data-runs.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { copyToShared } from '../buffers.js';
import { hasSpareThread, startSpareThread, startThread } from '../threads/start.js';
import { isRunning, RECHECK_MS, STOP, THREAD } from '../threads/state.js';
import {
  COUNTER,
  type FileRing,
  listOf,
  newRing,
  type PlainAttributes,
  type QueuedFile,
  RING,
} from './file-ring.js';

const SCRIPT = 'file-thread';
/** A thread takes longer to start than fewer files take to write, or a smaller image to extract. */
const FILES_BEFORE_THREAD = 200;
const LARGE_IMAGE = 16 * MIB;
/** Short batches leave the main thread little to wait for at the end. */
const FILES_IN_BATCH = 64;
const BYTES_IN_BATCH = MIB;

/** Each queued entry is passed to one of these, in order. */
export interface Outcomes<Entry> {
  written(entry: Entry): void;
  handedBack(entry: Entry): void;
}

/** The batch that is being filled. */
interface OpenBatch {
  /** Each file as JSON. */
  files: string[];
  listLength: number;
  dataLength: number;
}

const emptyBatch = (): OpenBatch => ({ files: [], listLength: '['.length, dataLength: 0 });

/** fakeroot and pseudo stand in for the C library, and do not expect calls from two threads. */
const mayUseThread = (): boolean => availableParallelism() > 1 && !process.env.LD_PRELOAD;

/** Starts the thread while a large image is still being mounted. */
export function prepareToExtract(image: string): void {
  try {
    if (statSync(image).size >= LARGE_IMAGE && mayUseThread()) startSpareThread(SCRIPT);
  } catch {
    // Opening the image reports this.
  }
}

export class FileQueue<Entry extends { node: TreeNode; hostPath: ByteString }> {
  private readonly outcomes: Outcomes<Entry>;
  private ring?: FileRing;
  private offered = 0;
  private open = emptyBatch();
  /** For each batch so far, how many files had been queued by its end. */
  private readonly batchEnds: number[] = [];
  /** The files after the first `settled`. Their data's place counts on and on, and is taken modulo the ring's size. */
  private readonly unsettled: { entry: Entry; dataStart: number }[] = [];
  private settled = 0;
  private dataEnd = 0;

  constructor(outcomes: Outcomes<Entry>) {
    this.outcomes = outcomes;
  }

  /** False if the caller has to write it itself. The name must be free, and the folder new and closed to others. */
  add(entry: Entry, attributes: PlainAttributes): boolean {
    const { node, hostPath } = entry;
    const ring = this.ring ?? this.startIfWorthIt();
    if (!ring || !isRunning(ring)) return false;
    const isSlotFree = (this.batchEnds.at(-RING.slots) ?? 0) <= this.settled;
    const dataStart = isSlotFree ? this.findRoom(node.size) : undefined;
    if (dataStart === undefined) {
      this.submit(ring);
      return false;
    }
    const start = dataStart % RING.dataBytes;
    const runs = copyContent(node, ring.data, start);
    const file: QueuedFile = {
      path: hostPath,
      target: node.type === 'symlink' ? node.target : undefined,
      size: node.size,
      start,
      runs,
      attributes,
    };
    const json = JSON.stringify(file);
    const batch = this.open;
    // A comma or a bracket follows it.
    const listLength = batch.listLength + json.length + 1;
    if (listLength > RING.listBytes) {
      this.submit(ring);
      return false;
    }
    batch.files.push(json);
    batch.listLength = listLength;
    batch.dataLength += node.size;
    this.dataEnd = dataStart + node.size;
    this.unsettled.push({ entry, dataStart });
    if (batch.files.length === FILES_IN_BATCH || batch.dataLength >= BYTES_IN_BATCH) this.submit(ring);
    return true;
  }

  /** Tells of the files that are written so far, and of all others if the thread has stopped. */
  settle(): void {
    const { ring, unsettled, outcomes } = this;
    if (!ring || unsettled.length === 0) return;
    // The state is read first: once the thread has stopped, the count of its files is final.
    const hasThread = isRunning(ring);
    const done = Atomics.load(ring.counters, COUNTER.doneFiles);
    if (done > this.settled) {
      for (const { entry } of unsettled.splice(0, done - this.settled)) outcomes.written(entry);
      this.settled = done;
    }
    if (!hasThread) for (const { entry } of unsettled.splice(0)) outcomes.handedBack(entry);
  }

  /** Returns when every file is written or handed back. */
  drain(): void {
    const { ring } = this;
    if (!ring) return;
    this.submit(ring);
    for (this.settle(); this.unsettled.length > 0; this.settle())
      Atomics.wait(ring.counters, COUNTER.doneFiles, this.settled, RECHECK_MS);
  }

  /** Drops what is still queued. The thread creates nothing after this, and has left no file unfinished. */
  stop(): void {
    const { ring } = this;
    if (!ring) return;
    Atomics.store(ring.counters, COUNTER.queuedBatches, STOP);
    Atomics.notify(ring.counters, COUNTER.queuedBatches);
    while (this.unsettled.length > 0 && isRunning(ring))
      Atomics.wait(ring.counters, COUNTER.state, THREAD.running, 1);
  }

  private startIfWorthIt(): FileRing | undefined {
    if (hasSpareThread(SCRIPT) || (++this.offered === FILES_BEFORE_THREAD && mayUseThread())) {
      this.ring = newRing();
      startThread(SCRIPT, this.ring);
    }
    return this.ring;
  }

  /** Where a file's data can lie in one piece, clear of what the thread has yet to write. */
  private findRoom(size: number): number | undefined {
    const fitsBeforeEnd = (this.dataEnd % RING.dataBytes) + size <= RING.dataBytes;
    const start = fitsBeforeEnd ? this.dataEnd : alignUp(this.dataEnd, RING.dataBytes);
    const oldest = this.unsettled[0]?.dataStart ?? start;
    return start + size - oldest <= RING.dataBytes ? start : undefined;
  }

  private submit(ring: FileRing): void {
    const { files } = this.open;
    if (files.length === 0) return;
    const number = this.batchEnds.length;
    ring.listLengths[number % RING.slots] = listOf(ring, number).write(`[${files.join(',')}]`, 'latin1');
    this.batchEnds.push(this.settled + this.unsettled.length);
    this.open = emptyBatch();
    Atomics.store(ring.counters, COUNTER.queuedBatches, this.batchEnds.length);
    Atomics.notify(ring.counters, COUNTER.queuedBatches);
  }
}

/** Lays the file out from `start` on, and returns the parts that are no holes. */
function copyContent(file: TreeNode, data: Uint8Array, start: number): QueuedFile['runs'] {
  const runs: QueuedFile['runs'] = [];
  for (const { offset, bytes } of dataRuns(file)) {
    copyToShared(bytes, data, start + offset);
    if (runs.at(-1) === offset) runs.pop();
    else runs.push(offset);
    runs.push(offset + bytes.length);
  }
  return runs;
}

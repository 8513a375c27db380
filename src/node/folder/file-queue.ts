// Has a second thread create small files, while the main thread reads the next ones.
//
// The thread only does what goes well. It stops at its first failure, and that file and all later ones are handed back,
// to be written in the ordinary way. So every refusal and error comes from the main thread. That also writes whatever
// the queue has no room for, which shares the work between the two.

import { availableParallelism } from 'node:os';
import type { ByteString } from '../../base/names.js';
import { dataRuns } from '../../engine/tar/data-runs.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { copyToShared } from '../buffers.js';
import { startThread } from '../threads/start.js';
import { isRunning, RECHECK_MS, STOP, THREAD } from '../threads/state.js';
import {
  COUNTER,
  type FileRing,
  newRing,
  type PlainAttributes,
  type QueuedFile,
  RING,
  slotOf,
} from './file-ring.js';

/** A thread takes longer to start than fewer files take to write. */
const FILES_BEFORE_THREAD = 200;
/** Short batches leave the main thread little to wait for at the end. */
const FILES_IN_BATCH = 64;

/** Each queued file gets one of these calls, in order. */
export interface Outcome {
  written(): void;
  handedBack(): void;
}

/** The batch that is being filled. */
interface OpenBatch {
  data: Uint8Array;
  dataLength: number;
  /** Each file as JSON. */
  files: string[];
  listLength: number;
}

/** fakeroot and pseudo stand in for the C library, and do not expect calls from two threads. */
const mayUseThread = (): boolean => availableParallelism() > 1 && !process.env.LD_PRELOAD;

export class FileQueue {
  private ring?: FileRing;
  private offered = 0;
  private open?: OpenBatch;
  /** For each batch so far, how many files had been queued by its end. */
  private readonly batchEnds: number[] = [];
  /** Of the files after the first `settled`. */
  private readonly outcomes: Outcome[] = [];
  private settled = 0;

  /** False if the caller has to write the file itself. The name must be free, and the folder safe to write in. */
  add(path: ByteString, node: TreeNode, attributes: PlainAttributes, outcome: Outcome): boolean {
    if (++this.offered === FILES_BEFORE_THREAD && mayUseThread()) {
      this.ring = newRing();
      startThread('file-thread', this.ring);
    }
    const { ring } = this;
    if (!ring || !isRunning(ring) || node.size > RING.dataBytes) return false;
    if (this.open && this.open.dataLength + node.size > RING.dataBytes) this.submit(ring);
    const batch = this.open ?? this.openBatch(ring);
    if (!batch) return false;

    const runs = copyContent(node, batch.data, batch.dataLength);
    const json = JSON.stringify({ path, size: node.size, runs, attributes } satisfies QueuedFile);
    // A comma or a bracket follows it.
    const listLength = batch.listLength + json.length + 1;
    if (listLength > RING.listBytes) {
      this.submit(ring);
      return false;
    }
    batch.files.push(json);
    batch.listLength = listLength;
    batch.dataLength += node.size;
    this.outcomes.push(outcome);
    if (batch.files.length === FILES_IN_BATCH) this.submit(ring);
    return true;
  }

  /** Tells of the files that are written so far, and of all others if the thread has stopped. */
  settle(): void {
    const { ring, outcomes } = this;
    if (!ring || outcomes.length === 0) return;
    // The state is read first: once the thread has stopped, the count of its files is final.
    const hasThread = isRunning(ring);
    const done = Atomics.load(ring.counters, COUNTER.doneFiles);
    for (; this.settled < done; this.settled++) outcomes.shift()?.written();
    if (!hasThread) for (const outcome of outcomes.splice(0)) outcome.handedBack();
  }

  /** Returns when every file is written or handed back. */
  drain(): void {
    const { ring } = this;
    if (!ring) return;
    this.submit(ring);
    for (this.settle(); this.outcomes.length > 0; this.settle())
      Atomics.wait(ring.counters, COUNTER.doneFiles, this.settled, RECHECK_MS);
  }

  /** Drops what is still queued. The thread creates nothing after this, and has left no file unfinished. */
  stop(): void {
    const { ring } = this;
    if (!ring) return;
    Atomics.store(ring.counters, COUNTER.queuedBatches, STOP);
    Atomics.notify(ring.counters, COUNTER.queuedBatches);
    while (this.outcomes.length > 0 && isRunning(ring))
      Atomics.wait(ring.counters, COUNTER.state, THREAD.running, 1);
  }

  /** Undefined if every slot is in use. */
  private openBatch(ring: FileRing): OpenBatch | undefined {
    const isSlotFree = (this.batchEnds.at(-RING.slots) ?? 0) <= this.settled;
    if (isSlotFree)
      this.open = {
        data: slotOf(ring, this.batchEnds.length).data,
        dataLength: 0,
        files: [],
        listLength: '['.length,
      };
    return this.open;
  }

  private submit(ring: FileRing): void {
    if (!this.open?.files.length) return;
    const number = this.batchEnds.length;
    ring.listLengths[number % RING.slots] = slotOf(ring, number).list.write(
      `[${this.open.files.join(',')}]`,
      'latin1',
    );
    this.batchEnds.push(this.settled + this.outcomes.length);
    this.open = undefined;
    Atomics.store(ring.counters, COUNTER.queuedBatches, this.batchEnds.length);
    Atomics.notify(ring.counters, COUNTER.queuedBatches);
  }
}

/** Lays the file out from `base` on, and returns the parts that are no holes. */
function copyContent(file: TreeNode, data: Uint8Array, base: number): QueuedFile['runs'] {
  const runs: QueuedFile['runs'] = [];
  for (const { offset, bytes } of dataRuns(file)) {
    copyToShared(bytes, data, base + offset);
    const last = runs.at(-1);
    if (last && last.offset + last.length === offset) last.length += bytes.length;
    else runs.push({ offset, start: base + offset, length: bytes.length });
  }
  return runs;
}

// The thread behind `FileQueue`. It stops at the first failure, and leaves that file to the main thread.

import { closeSync, fchmodSync, fchownSync, ftruncateSync, futimesSync, openSync, unlinkSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import { toPath } from '../buffers.js';
import { writeAll } from '../descriptors.js';
import { runThread, STOP } from '../threads/state.js';
import { COUNTER, type FileRing, PRIVATE_FILE, type QueuedFile, RING, slotOf } from './file-ring.js';

function fill(fd: number, { size, runs, attributes }: QueuedFile, data: Uint8Array): void {
  let end = 0;
  for (const { offset, start, length } of runs) {
    writeAll(fd, data.subarray(start, start + length), offset);
    end = offset + length;
  }
  if (end < size) ftruncateSync(fd, size);
  const { owner, mode, atime, mtime } = attributes;
  if (owner) fchownSync(fd, owner.uid, owner.gid);
  futimesSync(fd, atime, mtime);
  fchmodSync(fd, mode);
}

/** Makes the file whole, or leaves none. */
function create(file: QueuedFile, data: Uint8Array): void {
  const path = toPath(file.path);
  const fd = openSync(path, 'wx', PRIVATE_FILE);
  try {
    try {
      fill(fd, file, data);
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    unlinkSync(path);
    throw error;
  }
}

function serve(ring: FileRing): void {
  const { counters, listLengths } = ring;
  const isToStop = (): boolean => Atomics.load(counters, COUNTER.queuedBatches) === STOP;
  for (let batch = 0; ; batch++) {
    while (Atomics.load(counters, COUNTER.queuedBatches) === batch)
      Atomics.wait(counters, COUNTER.queuedBatches, batch);
    if (isToStop()) return;
    const { data, list } = slotOf(ring, batch);
    const files: QueuedFile[] = JSON.parse(list.toString('latin1', 0, listLengths[batch % RING.slots]));
    for (const file of files) {
      if (isToStop()) return;
      create(file, data);
      Atomics.add(counters, COUNTER.doneFiles, 1);
    }
    Atomics.notify(counters, COUNTER.doneFiles);
  }
}

runThread(workerData, serve, COUNTER.doneFiles);

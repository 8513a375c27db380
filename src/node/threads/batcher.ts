// Runs a codec on several threads, from synchronous code.
//
// The main thread copies tasks into a ring of slots in shared memory, one batch to a slot. A slot goes from free to
// ready, is taken by whichever thread wins an atomic exchange, and is marked done. The main thread collects the slots
// in the order that it filled them, so results keep their order. While it waits it takes batches itself, so the result
// is the same if no worker ever starts.
import { availableParallelism } from 'node:os';
import { copyOf } from '../../base/bytes.js';
import {
  type Batcher,
  onThisThread,
  type Result,
  runTask,
  type Task,
  type Work,
} from '../../codecs/compression/batch.js';
import type { Codec, Recipe } from '../../codecs/compression/codec.js';

import {
  type Assignment,
  MAX_TASK_BYTES,
  NO_MORE_BATCHES,
  SIGNAL,
  type Slot,
  STATE,
  sharedMemory,
  viewsOf,
} from './slots.js';
import { startThread } from './start.js';

/** A worker takes longer to start than this many batches take to do. */
const BATCHES_BEFORE_WORKERS = 6;
const SLOTS_PER_THREAD = 6;
/** The main thread also reads and lays out, and cannot feed more. */
const USUAL_MOST_THREADS = 8;
const MOST_THREADS = 64;
/** No batch takes this long unless its worker has died. */
const PATIENCE_MS = 120_000;

interface Batch<Tag> {
  slot: Slot;
  tasks: Omit<Task<Tag>, 'input'>[];
}

function startWorkers(count: number, workerData: Assignment): void {
  for (let started = 0; started < count; started++) startThread('worker', workerData);
}

function* share<Tag>(
  threads: number,
  codec: Codec,
  recipe: Recipe,
  work: Work,
  tasks: Iterable<Task<Tag>>,
): Generator<Result<Tag>> {
  const memory = sharedMemory(threads * SLOTS_PER_THREAD);
  const { control, slots } = viewsOf(memory);
  const queue: Batch<Tag>[] = [];
  let submitted = 0;
  let open: Batch<Tag> = { slot: slots[0], tasks: [] };

  function signal(value: number): void {
    Atomics.store(control, SIGNAL, value);
    Atomics.notify(control, SIGNAL);
  }

  function* finishOldest(): Generator<Result<Tag>> {
    const [{ slot, tasks: own }] = queue;
    while (slot.state !== STATE.done) {
      if (!queue.some((batch) => batch.slot.tryToRun(codec, work)) && !slot.awaitWorker(PATIENCE_MS))
        throw new Error('a worker thread has stopped answering; try -j 1');
    }
    for (const [index, { size, tag }] of own.entries())
      yield { input: slot.input(index), size, tag, output: slot.output(index) };
    slot.state = STATE.free;
    queue.shift();
  }

  function* submit(keepQueued: number): Generator<Result<Tag>> {
    open.slot.state = STATE.ready;
    queue.push(open);
    signal(++submitted);
    if (submitted === BATCHES_BEFORE_WORKERS && keepQueued > 0)
      startWorkers(threads - 1, { memory, recipe, work });
    while (queue.length > keepQueued) yield* finishOldest();
    open = { slot: slots[submitted % slots.length], tasks: [] };
  }

  try {
    for (const { input, size, tag } of tasks) {
      const outputRoom = work === 'verify' ? 0 : Math.max(size, 0);
      const isTooLarge = Math.max(input.length, outputRoom) > MAX_TASK_BYTES;
      if (isTooLarge || !open.slot.add(input, size, outputRoom)) {
        // The caller runs while results are handed over, and may reuse the memory of the input.
        const kept = copyOf(input);
        yield* submit(isTooLarge ? 0 : slots.length - 1);
        if (isTooLarge) {
          yield { input: kept, size, tag, output: runTask(codec, work, kept, size) };
          continue;
        }
        open.slot.add(kept, size, outputRoom);
      }
      open.tasks.push({ size, tag });
    }
    yield* submit(slots.length);
    // The workers can leave now, however long the caller takes over the last results.
    signal(NO_MORE_BATCHES);
    while (queue.length > 0) yield* finishOldest();
  } finally {
    signal(NO_MORE_BATCHES);
  }
}

/** `jobs` counts the main thread. */
export function threadedBatcher(
  jobs: number = Math.min(availableParallelism(), USUAL_MOST_THREADS),
): Batcher {
  return (codec, work, tasks) =>
    jobs > 1 && codec.recipe
      ? share(Math.min(jobs, MOST_THREADS), codec, codec.recipe, work, tasks)
      : onThisThread(codec, work, tasks);
}

// A worker thread: runs whichever batches are ready, until it is told that no more will come.
import '../host.js';
import { workerData } from 'node:worker_threads';
import { codecOf } from '../../engine/codec-recipes.js';
import { type Assignment, NO_MORE_BATCHES, SIGNAL, viewsOf } from './slots.js';

async function serve({ memory, recipe, work }: Assignment): Promise<void> {
  const codec = await codecOf(recipe);
  const { control, slots } = viewsOf(memory);
  for (;;) {
    const signal = Atomics.load(control, SIGNAL);
    for (const slot of slots) slot.tryToRun(codec, work);
    if (signal === NO_MORE_BATCHES) return;
    Atomics.wait(control, SIGNAL, signal);
  }
}

void serve(workerData);

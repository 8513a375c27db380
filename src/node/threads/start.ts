import { createRequire } from 'node:module';
import type { Worker } from 'node:worker_threads';
import { threadScript } from '../package-files.js';

/** By script, the threads that were started before their work was known. */
const spares = new Map<string, Worker | undefined>();

function spawn(script: string, workerData?: unknown): Worker | undefined {
  try {
    const threads: typeof import('node:worker_threads') = createRequire(import.meta.url)(
      'node:worker_threads',
    );
    const worker = new threads.Worker(threadScript(script), { workerData, execArgv: [], env: {} });
    worker.on('error', () => undefined).unref();
    return worker;
  } catch {
    // The host allows no more threads.
    return undefined;
  }
}

/** Starts a thread if the host allows one. The caller must get its work done without, and does not wait for it to end. */
export function startThread(script: string, workerData: unknown): void {
  const spare = spares.get(script);
  spares.delete(script);
  if (spare) spare.postMessage(workerData);
  else spawn(script, workerData);
}

/** A thread takes some 30 ms to start. This spends them while the second core is idle, for the next `startThread`. */
export function startSpareThread(script: string): void {
  if (!spares.has(script)) spares.set(script, spawn(script));
}

export function hasSpareThread(script: string): boolean {
  return spares.has(script);
}

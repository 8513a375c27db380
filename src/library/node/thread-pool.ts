// The threads that work for a program. One takes a tenth of a second to start, so it is kept a while for the next call.
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { SHARE_ENV, Worker } from 'node:worker_threads';
import { libraryThreadScript } from '../../node/package-files.js';

const IDLE_MS = 3000;

const idle = new Map<Worker, NodeJS.Timeout>();
/** The calls that wait for their turn, oldest first. */
const waiting = new Set<() => void>();
let running = 0;

/** Undefined if the host allows no threads, or a bundler has left the script behind. */
async function start(): Promise<Worker | undefined> {
  try {
    const worker = new Worker(libraryThreadScript(), { execArgv: [], env: SHARE_ENV });
    await once(worker, 'message');
    return worker;
  } catch {
    return undefined;
  }
}

/** Give it back with `keepThread`, or terminate it. */
export async function takeThread(): Promise<Worker | undefined> {
  for (const [worker, timer] of idle) {
    clearTimeout(timer);
    idle.delete(worker);
    worker.ref();
    return worker;
  }
  return start();
}

/** An idle thread does not keep the process alive. */
export function keepThread(worker: Worker): void {
  const end = (): void => {
    idle.delete(worker);
    void worker.terminate();
  };
  worker.unref();
  idle.set(worker, setTimeout(end, IDLE_MS).unref());
}

function waitForTurn(signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const leave = (): void => {
      waiting.delete(proceed);
      reject(signal?.reason);
    };
    const proceed = (): void => {
      waiting.delete(proceed);
      signal?.removeEventListener('abort', leave);
      resolve();
    };
    waiting.add(proceed);
    signal?.addEventListener('abort', leave, { once: true });
  });
}

/** More threads than cores would only cost memory, so further calls wait. */
export async function inTurn<T>(signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
  signal?.throwIfAborted();
  if (running < Math.max(2, availableParallelism())) running++;
  else await waitForTurn(signal);
  try {
    return await work();
  } finally {
    const [next] = waiting;
    if (next) next();
    else running--;
  }
}

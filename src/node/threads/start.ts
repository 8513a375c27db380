import { createRequire } from 'node:module';
import { threadScript } from '../package-files.js';

/** Starts a thread if the host allows one. The caller must get its work done without, and does not wait for it to end. */
export function startThread(script: string, workerData: unknown): void {
  try {
    const { Worker }: typeof import('node:worker_threads') = createRequire(import.meta.url)(
      'node:worker_threads',
    );
    new Worker(threadScript(script), { workerData, execArgv: [], env: {} })
      .on('error', () => undefined)
      .unref();
  } catch {
    // The host allows no more threads.
  }
}

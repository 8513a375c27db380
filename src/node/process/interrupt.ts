// Ctrl-C. Node hears of a signal only between tasks, and the formats work for long in one.

import { setImmediate } from 'node:timers/promises';
import { runInThisContext } from 'node:vm';
import { rmSync } from '../files.js';
import { startJanitor } from './janitor.js';

/** Signals belong to the whole process, and so does this. */
const state = { isHandled: false, isInside: false, cleanups: new Set<() => void>() };

function stop(): void {
  for (const cleanup of [...state.cleanups].reverse()) {
    try {
      cleanup();
    } catch {
      // The others may still succeed.
    }
  }
  process.off('SIGINT', stop);
  process.kill(process.pid, 'SIGINT');
}

/** For the command. A program that uses the library keeps its signals to itself. */
export function handleInterrupts(): void {
  state.isHandled = true;
}

/** The thread of a program that has handed its work to this one, and may terminate it. */
interface Supervisor {
  onTemporary(path: string): void;
  /** Resolves if it will leave this thread alone until the next such call. */
  beforeSaving(): Promise<void>;
}

let supervisor: Supervisor | undefined;

export function supervise(by: Supervisor): void {
  supervisor = by;
}

/** Call it before creating a file or folder that must not outlast this thread. The name must never be used again. */
export function announceTemporary(path: string): void {
  supervisor?.onTemporary(path);
}

/** Has Ctrl-C run `cleanup`, until the function that this returns is called. */
export function onInterrupt(cleanup: () => void): () => void {
  const { cleanups } = state;
  if (state.isHandled && cleanups.size === 0) process.on('SIGINT', stop);
  cleanups.add(cleanup);
  return () => {
    if (cleanups.delete(cleanup) && cleanups.size === 0) process.off('SIGINT', stop);
  };
}

/** Sees to it that a temporary file goes however the command ends. The function that this returns removes it. */
export function guardTemporary(path: string): () => void {
  announceTemporary(path);
  const remove = (): void => rmSync(path, { force: true });
  const forget = onInterrupt(remove);
  const dismissJanitor = state.isHandled ? startJanitor(path) : undefined;
  return () => {
    try {
      remove();
    } finally {
      forget();
      dismissJanitor?.();
    }
  };
}

/** Only a script can be broken into, and it finds the work under this global name. */
const WORK = 'flashfsInterruptibleWork';

/** Lets Ctrl-C stop `work` at once. Its `finally` blocks do not run then. */
export function interruptible<T>(work: () => T): T {
  if (!state.isHandled || state.isInside || state.cleanups.size === 0) return work();
  state.isInside = true;
  try {
    Reflect.set(globalThis, WORK, work);
    return runInThisContext(`${WORK}()`, { breakOnSigint: true, displayErrors: false });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_SCRIPT_EXECUTION_INTERRUPTED') stop();
    throw error;
  } finally {
    Reflect.deleteProperty(globalThis, WORK);
    state.isInside = false;
  }
}

/** Lets a Ctrl-C that came outside `interruptible` take effect, before a result is made final. */
export async function heedInterrupt(): Promise<void> {
  await supervisor?.beforeSaving();
  for (let turn = 0; turn < 2 && state.isHandled; turn++) await setImmediate();
}

// Runs a function on another thread, so that the program's event loop goes on while a synchronous format works.
//
// An abort terminates the thread wherever it is. Two rules make that safe. The thread names each temporary file before
// it creates it, so that it can be removed from here. And it asks before it replaces anything: once it has been given
// leave, an abort has to wait until it asks again, and so may come too late.
import { setImmediate, setTimeout } from 'node:timers/promises';
import { MessageChannel, receiveMessageOnPort, type Worker } from 'node:worker_threads';
import { KIB, MIB } from '../../base/numbers.js';
import { isPlainObject } from '../../base/web-types.js';
import { asBuffer } from '../../node/buffers.js';
import { rmSync } from '../../node/files.js';
import type { Runner } from '../call.js';
import { type Job, type Message, type Place, unpackError, type VerbName } from './protocol.js';
import { inTurn, keepThread, takeThread } from './thread-pool.js';

/** The options whose functions are only told something. Any other function keeps the work on the program's thread. */
const CALLBACK_OPTIONS = ['output', 'onFinding', 'onProgress'];
/** A thread that waits in a system call, as on an idle pipe, ends only when that returns. It does nothing more. */
const TERMINATION_MS = 500;
const LEAST_MOVED_BYTES = 32 * KIB;
const BYTES_PER_TURN = 4 * MIB;

type Callbacks = Map<Place, (value: unknown) => void>;

/** Sending a job would copy all its bytes in one go. This copies the large arrays a piece at a time, to be moved. */
class Copies {
  readonly byOriginal = new Map<Uint8Array, Uint8Array<ArrayBuffer>>();

  replaceIn(value: unknown): unknown {
    if (Array.isArray(value)) return value.map((item) => this.replaceIn(item));
    if (isPlainObject(value))
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, this.replaceIn(item)]));
    // A small view of a large buffer is copied too, or all of that buffer would be sent.
    if (!(value instanceof Uint8Array) || value.buffer.byteLength < LEAST_MOVED_BYTES) return value;
    if (!this.byOriginal.has(value)) this.byOriginal.set(value, new Uint8Array(value.length));
    return this.byOriginal.get(value);
  }

  async fill(signal: AbortSignal | undefined): Promise<ArrayBuffer[]> {
    let sinceTurn = 0;
    for (const [original, copy] of this.byOriginal) {
      for (let at = 0; at < copy.length; at += BYTES_PER_TURN) {
        const piece = original.subarray(at, at + BYTES_PER_TURN);
        copy.set(piece, at);
        sinceTurn += piece.length;
        if (sinceTurn < BYTES_PER_TURN) continue;
        sinceTurn = 0;
        await setImmediate();
        signal?.throwIfAborted();
      }
    }
    return Array.from(this.byOriginal.values(), ({ buffer }) => buffer);
  }
}

/** Undefined if the job holds something that cannot be sent. */
function runJob(
  worker: Worker,
  job: Job,
  moved: ArrayBuffer[],
  callbacks: Callbacks,
  signal: AbortSignal | undefined,
): Promise<unknown> | undefined {
  const { port1: port, port2 } = new MessageChannel();
  try {
    signal?.throwIfAborted();
    worker.postMessage({ job, port: port2 }, [port2, ...moved]);
  } catch {
    port.close();
    keepThread(worker);
    signal?.throwIfAborted();
    return undefined;
  }
  return new Promise((resolve, reject) => {
    const temporaries: string[] = [];
    let state: 'working' | 'saving' | 'stopping' = 'working';
    /** What a callback has thrown while the thread was saving. */
    let lateFailure: { error: unknown } | undefined;

    const finish = (): void => {
      signal?.removeEventListener('abort', onAbort);
      worker.off('error', stop);
      port.close();
    };
    const removeTemporaries = (): void => {
      for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port))
        onMessage(next.message);
      for (const path of temporaries) rmSync(path, { recursive: true, force: true });
    };
    const stop = (reason: unknown): void => {
      if (state === 'stopping') return;
      state = 'stopping';
      Promise.race([worker.terminate(), setTimeout(TERMINATION_MS, undefined, { ref: false })])
        .then(removeTemporaries)
        .finally(finish)
        .then(() => reject(reason), reject);
    };
    const onAbort = (): void => {
      if (state === 'working') stop(signal?.reason);
    };
    const callBack = (place: Place, value: unknown): void => {
      try {
        callbacks.get(place)?.(value instanceof Uint8Array ? asBuffer(value) : value);
      } catch (error) {
        if (state === 'saving') lateFailure ??= { error };
        else stop(error);
      }
    };
    const answer = (): void => {
      if (signal?.aborted) stop(signal.reason);
      else if (lateFailure) stop(lateFailure.error);
      else {
        state = 'saving';
        port.postMessage('yes');
      }
    };
    const onMessage = (message: Message): void => {
      if (message.kind === 'temporary') temporaries.push(message.path);
      else if (state === 'stopping') return;
      else if (message.kind === 'callback') callBack(message.place, message.value);
      else if (message.kind === 'may-save') answer();
      else {
        finish();
        keepThread(worker);
        if (message.kind === 'failure') reject(unpackError(message.error));
        else if (lateFailure) reject(lateFailure.error);
        else resolve(message.result);
      }
    };
    signal?.addEventListener('abort', onAbort);
    worker.on('error', stop);
    port.on('message', onMessage);
  });
}

/** `here` runs the same function on the calling thread, for when no other can. */
export function onOwnThread<Result>(name: VerbName, here: Runner<Result>): Runner<Result> {
  return (args, options, controls) =>
    inTurn(controls.signal, async () => {
      const { signal, onProgress } = controls;
      const callbacks: Callbacks = new Map();
      const leaveBehind = (value: unknown, place: Place): unknown => {
        if (typeof value !== 'function') return value;
        callbacks.set(place, value as (value: unknown) => void);
        return undefined;
      };
      const sent: Record<string, unknown> = { ...options, onProgress };
      for (const option of CALLBACK_OPTIONS)
        if (option in sent) sent[option] = leaveBehind(sent[option], option);
      const sentArgs = args.map(leaveBehind);
      const copies = new Copies();
      const job = copies.replaceIn({
        name,
        args: sentArgs,
        options: sent,
        callbacks: [...callbacks.keys()],
      }) as Job;
      const moved = await copies.fill(signal);
      const worker = await takeThread();
      const result = worker && runJob(worker, job, moved, callbacks, signal);
      return (result as Promise<Result> | undefined) ?? here(args, options, controls);
    });
}

// Whole reads and writes on descriptors, which may be pipes that another program made non-blocking.

import { FlashfsError } from '../base/errors.js';
import { MIB } from '../base/numbers.js';
import { closeSync, openSync, readSync, writeSync } from './files.js';
import { errnoOf, systemError } from './system-error.js';

export const STDIN = 0;
export const STDOUT = 1;
export const STDERR = 2;

/** Ctrl-C breaks off a read at once, but stops the program a moment later, which it cannot do inside another read. */
const SIGNAL_GRACE_MS = 2000;

export function sleep(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

function whenReady(transfer: () => number): number {
  for (;;) {
    try {
      return transfer();
    } catch (error) {
      if (errnoOf(error) === 'EOF') return 0;
      if (errnoOf(error) === 'EAGAIN') sleep(1);
      else if (errnoOf(error) === 'EINTR') sleep(SIGNAL_GRACE_MS);
      else throw error;
    }
  }
}

/** Writes at `position`, or else where the descriptor stands. */
export function writeAll(fd: number, bytes: Uint8Array, position?: number): void {
  for (let done = 0; done < bytes.length; ) {
    const at = position === undefined ? null : position + done;
    done += whenReady(() => writeSync(fd, bytes, done, bytes.length - done, at));
  }
}

/** Reads into the start of `bytes` until `least` of them are there or the file ends, and returns how many are. */
export function readAt(fd: number, bytes: Uint8Array, position: number, least = bytes.length): number {
  let done = 0;
  let count = 0;
  do {
    count = readSync(fd, bytes, done, bytes.length - done, position + done);
    done += count;
  } while (count > 0 && done < least);
  return done;
}

/** Each piece is valid until the next is asked for. */
export function* readToEnd(fd: number): Generator<Uint8Array> {
  const buffer = Buffer.allocUnsafe(MIB);
  for (;;) {
    const count = whenReady(() => readSync(fd, buffer, 0, buffer.length, null));
    if (count === 0) return;
    yield buffer.subarray(0, count);
  }
}

let isStdinTaken = false;

/** A second reader would find standard input at its end, and take it for an empty file. */
export function takeStdin(): number {
  if (isStdinTaken)
    throw new FlashfsError('usage', 'only one input can be -: standard input has been read already');
  isStdinTaken = true;
  return STDIN;
}

/** As `readToEnd`, for a path or for `-`. `name` is for messages. */
export function* readPath(path: string, name: string): Generator<Uint8Array> {
  let fd: number | undefined;
  try {
    fd = path === '-' ? takeStdin() : openSync(path, 'r');
    yield* readToEnd(fd);
  } catch (error) {
    throw systemError(error, `read ${name}`);
  } finally {
    if (fd !== undefined && fd !== STDIN) closeSync(fd);
  }
}

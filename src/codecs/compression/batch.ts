// Many blocks through one codec. A format asks for this, and the host decides whether threads do the work.
import { NO_BYTES } from '../../base/bytes.js';
import { hasCode } from '../../base/errors.js';
import type { Codec } from './codec.js';

export interface Task<Tag> {
  /** Valid until the next task is asked for, or a result is handed over. */
  input: Uint8Array;
  /** The limit when compressing, and otherwise the unpacked size. */
  size: number;
  /** Whatever the caller wants back with the result. */
  tag: Tag;
}

export interface Result<Tag> extends Task<Tag> {
  /** The packed or unpacked bytes, or no bytes for a stream that verifies. Undefined if the codec failed. */
  output: Uint8Array | undefined;
}

export type Work = 'compress' | 'decompress' | 'verify';

/** Runs many tasks, perhaps on other threads. Results keep their order, and each is valid until the next. */
export type Batcher = <Tag>(codec: Codec, work: Work, tasks: Iterable<Task<Tag>>) => Iterable<Result<Tag>>;

/** Gives the `output` of one task's result. `borrows` is as for `Codec.decompress`. */
export function runTask(
  codec: Codec,
  work: Work,
  input: Uint8Array,
  size: number,
  borrows = false,
): Uint8Array | undefined {
  if (work === 'compress') return size > 0 ? codec.compress(input, size) : undefined;
  try {
    if (work === 'decompress') return codec.decompress(input, size, borrows);
    if (codec.verify) codec.verify(input, size);
    else codec.decompress(input, size, true);
    return NO_BYTES;
  } catch (error) {
    if (!hasCode(error, 'corrupt', 'unsupported')) throw error;
    return undefined;
  }
}

/** The batcher for a host without threads, or for too little work to be worth them. */
export const onThisThread: Batcher = function* (codec, work, tasks) {
  for (const task of tasks) yield { ...task, output: runTask(codec, work, task.input, task.size) };
};

// Batches of codec tasks in memory that threads share.
import { alignUp, KIB, MIB } from '../../base/numbers.js';
import { runTask, type Work } from '../../codecs/compression/batch.js';
import type { Codec, Recipe } from '../../codecs/compression/codec.js';
import { copyToShared } from '../buffers.js';

export const STATE = { free: 0, ready: 1, taken: 2, done: 3 } as const;
/** The room for a batch's inputs and outputs, which holds the largest block of SquashFS. */
const SLOT_BYTES = 2 * MIB;
/** The most that one task's input, or its output, may have. */
export const MAX_TASK_BYTES: number = SLOT_BYTES / 2;
/** A batch that has used this much is full. So the rest of the room is seldom touched, and costs no memory. */
const USUAL_BYTES = 384 * KIB;
const SLOT_TASKS = 512;
/** Counts the batches that were made ready, so that a worker has one word to wait on. */
export const SIGNAL = 0;
export const NO_MORE_BATCHES = -1;

export interface Assignment {
  memory: SharedArrayBuffer;
  recipe: Recipe;
  work: Work;
}

const WORD = Int32Array.BYTES_PER_ELEMENT;
const HEAD = { state: 0, count: 1, words: 2 };
const SLOT_SIZE = (HEAD.words + 4 * SLOT_TASKS) * WORD + SLOT_BYTES;
const FAILED = -1;
/** Inputs and outputs start on words, which makes it quicker to copy them out. */
const ALIGNMENT = 8;

/**
 * The memory of one batch: its state and count, four tables with a word for each task, and the data. There, each
 * task's input is followed by the room for its output.
 */
export class Slot {
  private readonly head: Int32Array;
  private readonly inputEnds: Int32Array;
  private readonly ends: Int32Array;
  private readonly sizes: Int32Array;
  private readonly lengths: Int32Array;
  private readonly data: Uint8Array;

  constructor(memory: SharedArrayBuffer, offset: number) {
    const words = (index: number): Int32Array =>
      new Int32Array(memory, offset + (HEAD.words + index * SLOT_TASKS) * WORD, SLOT_TASKS);
    this.head = new Int32Array(memory, offset, HEAD.words);
    this.ends = words(0);
    this.sizes = words(1);
    this.lengths = words(2);
    this.inputEnds = words(3);
    this.data = new Uint8Array(memory, offset + SLOT_SIZE - SLOT_BYTES, SLOT_BYTES);
  }

  get state(): number {
    return Atomics.load(this.head, HEAD.state);
  }

  set state(state: number) {
    if (state === STATE.free) this.head[HEAD.count] = 0;
    Atomics.store(this.head, HEAD.state, state);
    Atomics.notify(this.head, HEAD.state);
  }

  /** False if there is no room. */
  add(input: Uint8Array, size: number, outputRoom: number): boolean {
    const count = this.head[HEAD.count];
    const start = this.startOf(count);
    const end = alignUp(start + input.length, ALIGNMENT) + outputRoom;
    if (count === SLOT_TASKS || start >= USUAL_BYTES || end > SLOT_BYTES) return false;
    copyToShared(input, this.data, start);
    this.inputEnds[count] = start + input.length;
    this.ends[count] = end;
    this.sizes[count] = size;
    this.head[HEAD.count]++;
    return true;
  }

  input(index: number): Uint8Array {
    return this.data.subarray(this.startOf(index), this.inputEnds[index]);
  }

  output(index: number): Uint8Array | undefined {
    const start = this.outputStart(index);
    return this.lengths[index] === FAILED
      ? undefined
      : this.data.subarray(start, start + this.lengths[index]);
  }

  /** Does the batch, unless it is not ready or another thread has taken it. */
  tryToRun(codec: Codec, work: Work): boolean {
    if (Atomics.compareExchange(this.head, HEAD.state, STATE.ready, STATE.taken) !== STATE.ready)
      return false;
    try {
      for (let index = 0; index < this.head[HEAD.count]; index++) {
        const output = runTask(codec, work, this.input(index), this.sizes[index], true);
        if (output) copyToShared(output, this.data, this.outputStart(index));
        this.lengths[index] = output?.length ?? FAILED;
      }
    } catch (error) {
      // The main thread will meet the same error, and can report it.
      this.state = STATE.ready;
      throw error;
    }
    this.state = STATE.done;
    return true;
  }

  /** False if the time ran out. */
  awaitWorker(milliseconds: number): boolean {
    return Atomics.wait(this.head, HEAD.state, STATE.taken, milliseconds) !== 'timed-out';
  }

  private outputStart(index: number): number {
    return alignUp(this.inputEnds[index], ALIGNMENT);
  }

  private startOf(index: number): number {
    return index === 0 ? 0 : alignUp(this.ends[index - 1], ALIGNMENT);
  }
}

export const sharedMemory = (slots: number): SharedArrayBuffer =>
  new SharedArrayBuffer(ALIGNMENT + slots * SLOT_SIZE);

export function viewsOf(memory: SharedArrayBuffer): { control: Int32Array; slots: Slot[] } {
  const slots = Array.from(
    { length: (memory.byteLength - ALIGNMENT) / SLOT_SIZE },
    (_, index) => new Slot(memory, ALIGNMENT + index * SLOT_SIZE),
  );
  return { control: new Int32Array(memory, 0, 1), slots };
}

// Batches of codec tasks in memory that threads share.
import { KIB } from '../../base/numbers.js';
import { runTask, type Work } from '../../codecs/compression/batch.js';
import type { Codec, Recipe } from '../../codecs/compression/codec.js';

export const STATE = { free: 0, ready: 1, taken: 2, done: 3 } as const;
export const SLOT_BYTES: number = 256 * KIB;
const SLOT_TASKS = 512;
/** Counts the batches that were made ready, so that a worker has one word to wait on; negative means stop. */
export const SIGNAL = 0;

export interface Assignment {
  memory: SharedArrayBuffer;
  recipe: Recipe;
  work: Work;
}

const WORD = Int32Array.BYTES_PER_ELEMENT;
const HEAD = { state: 0, count: 1, words: 2 };
const SLOT_SIZE = (HEAD.words + 3 * SLOT_TASKS) * WORD + 2 * SLOT_BYTES;
const FAILED = -1;

/**
 * The memory of one batch: its state and count, three tables with a word for each task, the inputs, and the outputs.
 * An output is never longer than its input, so it lies at the same offset in its own area.
 */
export class Slot {
  private readonly head: Int32Array;
  private readonly ends: Int32Array;
  private readonly sizes: Int32Array;
  private readonly lengths: Int32Array;
  private readonly inputs: Buffer;
  private readonly outputs: Buffer;

  constructor(memory: SharedArrayBuffer, offset: number) {
    const words = (index: number): Int32Array =>
      new Int32Array(memory, offset + (HEAD.words + index * SLOT_TASKS) * WORD, SLOT_TASKS);
    this.head = new Int32Array(memory, offset, HEAD.words);
    this.ends = words(0);
    this.sizes = words(1);
    this.lengths = words(2);
    this.inputs = Buffer.from(memory, offset + SLOT_SIZE - 2 * SLOT_BYTES, SLOT_BYTES);
    this.outputs = Buffer.from(memory, offset + SLOT_SIZE - SLOT_BYTES, SLOT_BYTES);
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
  add(input: Uint8Array, size: number): boolean {
    const count = this.head[HEAD.count];
    const start = this.startOf(count);
    if (count === SLOT_TASKS || start + input.length > SLOT_BYTES) return false;
    this.inputs.set(input, start);
    this.ends[count] = start + input.length;
    this.sizes[count] = size;
    this.head[HEAD.count]++;
    return true;
  }

  input(index: number): Uint8Array {
    return this.inputs.subarray(this.startOf(index), this.ends[index]);
  }

  output(index: number): Uint8Array | undefined {
    const start = this.startOf(index);
    return this.lengths[index] === FAILED
      ? undefined
      : this.outputs.subarray(start, start + this.lengths[index]);
  }

  /** Does the batch, unless it is not ready or another thread has taken it. */
  tryToRun(codec: Codec, work: Work): boolean {
    if (Atomics.compareExchange(this.head, HEAD.state, STATE.ready, STATE.taken) !== STATE.ready)
      return false;
    try {
      for (let index = 0; index < this.head[HEAD.count]; index++) {
        const output = runTask(codec, work, this.input(index), this.sizes[index]);
        if (output) this.outputs.set(output, this.startOf(index));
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

  private startOf(index: number): number {
    return index === 0 ? 0 : this.ends[index - 1];
  }
}

export const sharedMemory = (slots: number): SharedArrayBuffer =>
  new SharedArrayBuffer(WORD + slots * SLOT_SIZE);

export function viewsOf(memory: SharedArrayBuffer): { control: Int32Array; slots: Slot[] } {
  const slots = Array.from(
    { length: (memory.byteLength - WORD) / SLOT_SIZE },
    (_, index) => new Slot(memory, WORD + index * SLOT_SIZE),
  );
  return { control: new Int32Array(memory, 0, 1), slots };
}

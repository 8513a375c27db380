// The Hamming codes of whole runs of pages, through kernels/hamming.ts.
import { type Kernel, lazyKernel } from '../../../codecs/kernels/kernel.js';
import { bytesTouched } from '../description/ranges.js';
import { HAMMING_BYTES } from '../hamming.js';
import { type PageLayout, strideOf } from '../page-layout.js';

type OverPages<T> = (pages: number, end: number, stride: number, steps: number, stepCount: number) => T;

interface Functions {
  addCodes: OverPages<void>;
  countClean: OverPages<number>;
}

const loadKernel = lazyKernel<Functions>('hamming');

/** The kernel's table has, for each step, the offsets of its data and of its code's bytes, as 32-bit numbers. */
const STEP_ROW = 4 * (1 + HAMMING_BYTES);

/** Here `pages` are whole pages, each with its data first. */
export class HammingKernel {
  private readonly kernel: Kernel<Functions>;
  private readonly stride: number;
  private readonly table: Uint8Array;
  private readonly stepCount: number;
  /** Where the pages go in the kernel's memory: after the table. */
  private readonly start: number;

  /** Undefined if the kernel cannot run, or unless each step is one piece of the data. */
  static for(layout: PageLayout): HammingKernel | undefined {
    const { ecc, pageSize } = layout;
    if (ecc?.engine !== 'hamming') return undefined;
    const offsets: number[] = [];
    for (const { covers, code } of ecc.steps) {
      if (covers.length !== 1 || covers[0].end > pageSize) return undefined;
      offsets.push(covers[0].start, ...bytesTouched(code).map((offset) => pageSize + offset));
    }
    const kernel = loadKernel();
    return kernel && new HammingKernel(kernel, strideOf(layout), offsets);
  }

  private constructor(kernel: Kernel<Functions>, stride: number, offsets: readonly number[]) {
    this.kernel = kernel;
    this.stride = stride;
    this.table = new Uint8Array(4 * offsets.length);
    const view = new DataView(this.table.buffer);
    for (const [index, offset] of offsets.entries()) view.setUint32(4 * index, offset, true);
    this.stepCount = this.table.length / STEP_ROW;
    this.start = kernel.base + this.table.length;
  }

  addCodes(pages: Uint8Array): void {
    const { kernel, start } = this;
    const memory = this.load(pages);
    kernel.functions.addCodes(start, start + pages.length, this.stride, kernel.base, this.stepCount);
    pages.set(memory.subarray(start, start + pages.length));
  }

  /** How many pages come before the first in which a code does not match. */
  countClean(pages: Uint8Array): number {
    const { kernel, start } = this;
    this.load(pages);
    return kernel.functions.countClean(start, start + pages.length, this.stride, kernel.base, this.stepCount);
  }

  /** All layouts share one memory, so the table is copied each time too. */
  private load(pages: Uint8Array): Uint8Array {
    const memory = this.kernel.memoryUpTo(this.start + pages.length);
    memory.set(this.table, this.kernel.base);
    memory.set(pages, this.start);
    return memory;
  }
}

// Decoding LZMA through kernels/lzma.ts, for output that fits in memory.
import { KIB, MAX_U32, MIB } from '../../../base/numbers.js';
import { type Kernel, lazyKernel } from '../../kernels/kernel.js';
import type { LzmaProperties } from './properties.js';

interface Functions {
  reset(lc: number, lp: number, pb: number): number;
  decode(from: number, to: number, history: number, start: number, end: number, maxDistance: number): number;
}

const loadKernel = lazyKernel<Functions>('lzma');

/** How far the kernel may reach past its input and its output. */
const OVERRUN = KIB;
/** A kernel's memory never shrinks, so it is not given more than this. */
const MAX_LENGTH = MIB;

/**
 * Output that grows in the kernel's memory, so only one of these is in use at a time. Where a method gives undefined,
 * the data is damaged, unusual or too long, and so is for the plain decoder to judge.
 */
export class KernelWindow {
  private readonly kernel: Kernel<Functions>;
  private readonly maxDistance: number;
  /** Where the output must end, and where its next byte goes. */
  private readonly limit: number;
  private at: number;
  private hasModel = false;
  /** How many bytes the last call of `decode` did not need. */
  unread = 0;

  /** Undefined if the kernel cannot run, or `maxSize` is too much for it. */
  static open(maxSize: number, maxDistance: number): KernelWindow | undefined {
    const kernel = maxSize <= MAX_LENGTH ? loadKernel() : undefined;
    return kernel && new KernelWindow(kernel, maxSize, maxDistance);
  }

  private constructor(kernel: Kernel<Functions>, maxSize: number, maxDistance: number) {
    this.kernel = kernel;
    this.maxDistance = Math.min(maxDistance, MAX_U32);
    this.at = kernel.base;
    this.limit = kernel.base + maxSize;
  }

  forgetHistory(): void {
    this.at = this.kernel.base;
  }

  resetModel({ lc, lp, pb }: LzmaProperties): void {
    this.hasModel = this.kernel.functions.reset(lc, lp, pb) !== 0;
  }

  /** Adds bytes that were not packed. */
  store(bytes: Uint8Array): Uint8Array | undefined {
    if (this.at + bytes.length > this.limit) return undefined;
    this.kernel.memoryUpTo(this.limit).set(bytes, this.at);
    this.at += bytes.length;
    return bytes;
  }

  /** The next `size` bytes, from a range coder that has no end mark. They are valid until the next call. */
  decode(packed: Uint8Array, size: number): Uint8Array | undefined {
    const { kernel, at } = this;
    if (!this.hasModel || at + size > this.limit || packed.length > MAX_LENGTH) return undefined;
    const from = this.limit + OVERRUN;
    const to = from + packed.length;
    const memory = kernel.memoryUpTo(to + OVERRUN);
    memory.set(packed, from);
    const stop = kernel.functions.decode(from, to, kernel.base, at, at + size, this.maxDistance);
    if (stop === 0) return undefined;
    this.unread = to - stop;
    this.at += size;
    return memory.subarray(at, at + size);
  }
}

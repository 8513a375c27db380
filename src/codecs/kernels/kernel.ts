// Runs the hot loops that kernels/ has as WebAssembly. Each has a plain version, for hosts that cannot run it.
import { type ByteString, toBytes } from '../../base/names.js';
import { BINARIES } from './binaries.js';

interface Memory {
  readonly buffer: ArrayBuffer;
  grow(pages: number): number;
}

/** What every kernel exports. */
interface CommonExports {
  memory: Memory;
  /** Where the kernel's own tables end. */
  firstFreeAddress(): number;
}

/** The part that is used here. Node's types do not declare it. */
declare const WebAssembly: {
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object) => { exports: unknown };
};

const MEMORY_PAGE = 65536;
const VECTOR = 16;

export class Kernel<Functions> {
  readonly functions: Functions;
  /** The memory from this address on is the caller's. It is aligned for vectors. */
  readonly base: number;
  private readonly memory: Memory;
  private bytes: Uint8Array;

  constructor(exports: Functions & CommonExports) {
    this.functions = exports;
    this.base = Math.ceil(exports.firstFreeAddress() / VECTOR) * VECTOR;
    this.memory = exports.memory;
    this.bytes = new Uint8Array(this.memory.buffer);
  }

  /** All of the kernel's memory, grown to reach the address `end`. Growing it empties the views made before. */
  memoryUpTo(end: number): Uint8Array {
    if (end > this.bytes.length) {
      this.memory.grow(Math.ceil((end - this.bytes.length) / MEMORY_PAGE));
      this.bytes = new Uint8Array(this.memory.buffer);
    }
    return this.bytes;
  }
}

function instantiate<Functions>(name: string): Kernel<Functions> | undefined {
  const binary = toBytes(atob(BINARIES[name]) as ByteString);
  try {
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(binary));
    return new Kernel(exports as Functions & CommonExports);
  } catch {
    // The host has no WebAssembly or no SIMD, a page's policy forbids it, or address space is limited.
    return undefined;
  }
}

/** A function that gives the one instance of kernels/NAME.ts, made at the first call, or undefined if it cannot run. */
export function lazyKernel<Functions>(name: string): () => Kernel<Functions> | undefined {
  let loaded: { kernel?: Kernel<Functions> } | undefined;
  return () => {
    loaded ??= { kernel: instantiate<Functions>(name) };
    return loaded.kernel;
  };
}

// Deflate through kernels/inflate.ts and kernels/deflate.ts.
import { alignUp, KIB, MIB } from '../../../base/numbers.js';
import { lazyKernel } from '../../kernels/kernel.js';
import { writeU32 } from '../../structs/struct.js';
import { ADLER_SIZE, SMALL_WINDOW_HEADER } from './layout.js';

interface Inflater {
  inflate(input: number, inputLength: number, output: number, maxLength: number): number;
}

interface Deflater {
  inputAddress(): number;
  deflate(length: number, window: number, output: number): number;
  adler32(length: number): number;
}

const loadInflater = lazyKernel<Inflater>('inflate');
const loadDeflater = lazyKernel<Deflater>('deflate');

/** How far the kernel may reach past its output. */
const OVERRUN = KIB;
/** A kernel's memory never shrinks, so it is not given more than this. */
const MAX_LENGTH = MIB;
const WORD = 8;
const MAX_DEFLATE_INPUT = 4 * KIB;

/**
 * The `size` bytes of a raw deflate stream, valid until the next call. Undefined if the kernel cannot run, or if the
 * stream is damaged or unusual, and so is for zlib to judge.
 */
export function inflateByKernel(stream: Uint8Array, size: number): Uint8Array | undefined {
  const kernel = loadInflater();
  if (!kernel || Math.max(stream.length, size) > MAX_LENGTH) return undefined;
  // V8 copies from and to shared memory a byte at a time, unless the source and the target are aligned alike.
  const input = kernel.base + (stream.byteOffset % WORD);
  const output = alignUp(input + stream.length, WORD);
  const memory = kernel.memoryUpTo(output + size + OVERRUN);
  memory.set(stream, input);
  const length = kernel.functions.inflate(input, stream.length, output, size);
  return length === size ? memory.subarray(output, output + size) : undefined;
}

/**
 * A zlib stream in which no match reaches further back than `window`, valid until the next call. Undefined if the
 * kernel cannot run, or the input has more than 4 KiB.
 */
export function deflateByKernel(
  input: Uint8Array,
  window: number = MAX_DEFLATE_INPUT,
): Uint8Array | undefined {
  const kernel = input.length <= MAX_DEFLATE_INPUT ? loadDeflater() : undefined;
  if (!kernel) return undefined;
  const { base, functions } = kernel;
  const memory = kernel.memoryUpTo(base + 2 * MAX_DEFLATE_INPUT + OVERRUN);
  memory.set(input, functions.inputAddress());
  memory.set(SMALL_WINDOW_HEADER, base);
  const start = base + SMALL_WINDOW_HEADER.length;
  const end = start + functions.deflate(input.length, window, start);
  writeU32(memory, end, 'big', functions.adler32(input.length) >>> 0);
  return memory.subarray(base, end + ADLER_SIZE);
}

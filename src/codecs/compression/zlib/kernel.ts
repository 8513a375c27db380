// Deflate through kernels/inflate.ts and kernels/deflate.ts.
import { KIB } from '../../../base/numbers.js';
import { kernelDecoder, OVERRUN } from '../../kernels/decoder.js';
import { lazyKernel } from '../../kernels/kernel.js';
import { writeU32 } from '../../structs/struct.js';
import { ADLER_SIZE, SMALL_WINDOW_HEADER } from './layout.js';

interface Deflater {
  inputAddress(): number;
  deflate(length: number, window: number, output: number): number;
  adler32(length: number): number;
}

const inflateUpTo = kernelDecoder('inflate');
const loadDeflater = lazyKernel<Deflater>('deflate');

const MAX_DEFLATE_INPUT = 4 * KIB;

/**
 * The `size` bytes of a raw deflate stream, valid until the next call. Undefined if the kernel cannot run, or if the
 * stream is damaged or unusual, and so is for zlib to judge.
 */
export function inflateByKernel(stream: Uint8Array, size: number): Uint8Array | undefined {
  const output = inflateUpTo(stream, size);
  return output?.length === size ? output : undefined;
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

// Calls a kernel that decodes one whole stream.
import { alignUp, KIB, MIB } from '../../base/numbers.js';
import { lazyKernel } from './kernel.js';

interface Decoder {
  /** Returns the length of the output, or -1. */
  decode(input: number, inputLength: number, output: number, maxLength: number, keepsOutput: boolean): number;
}

/** How far a kernel may reach past its output. */
export const OVERRUN: number = KIB;
/** A kernel's memory never shrinks, so it is not given more than this. */
const MAX_LENGTH = MIB;
const WORD = 8;

/**
 * Gives the up to `maxLength` bytes of a stream, valid until its next call. It gives undefined if the kernel cannot run,
 * or if the stream is damaged or unusual, and so is for another decoder to judge. Without `keepsOutput`, only the length
 * of the result is sure to be right.
 */
export type KernelDecoder = (
  stream: Uint8Array,
  maxLength: number,
  keepsOutput?: boolean,
) => Uint8Array | undefined;

export function kernelDecoder(name: string): KernelDecoder {
  const load = lazyKernel<Decoder>(name);
  return (stream, maxLength, keepsOutput = true) => {
    const kernel = load();
    if (!kernel || Math.max(stream.length, maxLength) > MAX_LENGTH) return undefined;
    // V8 copies from and to shared memory a byte at a time, unless the source and the target are aligned alike.
    const input = kernel.base + (stream.byteOffset % WORD);
    const output = alignUp(input + stream.length, WORD);
    const memory = kernel.memoryUpTo(output + maxLength + OVERRUN);
    memory.set(stream, input);
    const length = kernel.functions.decode(input, stream.length, output, maxLength, keepsOutput);
    return length < 0 ? undefined : memory.subarray(output, output + length);
  };
}

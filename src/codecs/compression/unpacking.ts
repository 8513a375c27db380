// What the decoders share: the wording of their errors, a limit on sizes, and copying a match.
import { FlashfsError } from '../../base/errors.js';

export const ENDS_EARLY = 'ends early';
export const TOO_LONG = 'unpacks to more than its stated size';
export const TOO_SHORT = 'unpacks to less than its stated size';
export const BAD_CHECKSUM = 'does not match its checksum';
export const BAD_DISTANCE = 'refers to bytes outside its window';

/** Below this, a loop is quicker than a call into the runtime. */
const MIN_NATIVE_COPY = 32;

export function corruptData(method: string, reason: string): FlashfsError {
  return new FlashfsError('corrupt', `${method} data ${reason}`);
}

/** Call before allocating: refuses a stated size larger than this much input could ever unpack to. */
export function checkExpansion(method: string, input: Uint8Array, size: number, maxExpansion: number): void {
  if (size > input.length * maxExpansion) throw corruptData(method, TOO_SHORT);
}

/** Repeats earlier output at `at`; the two spans may overlap. The caller has checked their bounds. */
export function copyMatch(output: Uint8Array, at: number, distance: number, length: number): void {
  const end = at + length;
  if (length >= MIN_NATIVE_COPY && distance === 1) output.fill(output[at - 1], at, end);
  else if (length >= MIN_NATIVE_COPY && distance >= length)
    output.copyWithin(at, at - distance, end - distance);
  else for (let to = at; to < end; to++) output[to] = output[to - distance];
}

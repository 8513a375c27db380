import { FlashfsError } from '../../base/errors.js';

/** Denser compression gains less than this share, so a larger excess is not worth a second, slow build. */
const MOST_GAIN = 0.25;

/** The content of a build is too large, but by so little that it may fit if it is packed tightly. */
export class NarrowMiss extends FlashfsError {}

/** The error of a build that needs `used` bytes and has `size`, as a `NarrowMiss` if it is one. */
export function asNarrowMiss(error: FlashfsError, used: number, size: number): FlashfsError {
  return used * (1 - MOST_GAIN) <= size ? new NarrowMiss(error.code, error.message) : error;
}

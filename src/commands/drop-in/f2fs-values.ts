// The values that mkfs.f2fs and sload.f2fs read in the same way.

import { usageError } from './getopt.js';
import { leadingNumber } from './numbers.js';

/** The value of `-T`. Android's build gives -1 for no fixed time. */
export function fixedTime(text = ''): number | undefined {
  if (text === '-1') return undefined;
  const read = leadingNumber(text);
  if (read?.suffix !== '') throw usageError(`-T is '${text}'; give the seconds since 1970`);
  return read.number;
}

/** The image's path. Unlike other commands, these tools change the image where it lies, so `-` is none. */
export function imagePath(operand: string | undefined): string {
  if (operand === undefined || operand === '-') throw usageError('give the path of the image; see --help');
  return operand;
}

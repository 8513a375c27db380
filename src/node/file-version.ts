// Notices that another program has written to a file, since a mix of two versions would pass for neither.
import type { BigIntStats } from 'node:fs';
import { FlashfsError } from '../base/errors.js';

export type FileVersion = Pick<BigIntStats, 'ino' | 'size' | 'mtimeNs'>;

export function isSameVersion(a: FileVersion, b: FileVersion): boolean {
  return a.ino === b.ino && a.size === b.size && a.mtimeNs === b.mtimeNs;
}

/** `name` is safe to print. */
export function changedError(name: string, during: 'read' | 'replaced' = 'read'): FlashfsError {
  return new FlashfsError(
    'io',
    `${name} changed while it was being ${during}; try again when nothing writes to it`,
  );
}

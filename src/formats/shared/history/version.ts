// The parts of a `FileVersion` that every format makes in the same way.

import { ERASED, isFilled } from '../../../base/bytes.js';
import { mergeRanges } from '../../../base/extent-map.js';
import type { Range } from '../../../base/numbers.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import { PERMISSION_MASK } from '../../../vfs/contract/inode.js';

export type VersionContent = Pick<FileVersion, 'size' | 'missing' | 'encrypted' | 'content'>;
export type VersionAttributes = Pick<FileVersion, 'mode' | 'uid' | 'gid' | 'mtime'>;

export function attributesOf({ mode, uid, gid, mtime }: VersionAttributes): VersionAttributes {
  return { mode: mode & PERMISSION_MASK, uid, gid, mtime };
}

/** Turns ranges of lost blocks into the missing bytes of a file of this size. */
export function missingBytes(lostBlocks: Range[], blockSize: number, size: number): Range[] {
  const lost = lostBlocks.map(({ start, end }) => ({
    start: start * blockSize,
    end: Math.min(size, end * blockSize),
  }));
  return mergeRanges(lost.filter(({ start, end }) => start < end));
}

/** A discarded block reads as zeros, or on some eMMC as ones. */
export function looksDiscarded(block: Uint8Array): boolean {
  return isFilled(block, 0) || isFilled(block, ERASED);
}

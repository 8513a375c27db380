import { isFilled } from '../../base/bytes.js';
import { FlashfsError, hasCode } from '../../base/errors.js';
import { alignDown, KIB } from '../../base/numbers.js';
import type { Chunk } from '../../vfs/contract/inode.js';
import type { TreeNode } from '../../vfs/tree/tree.js';

/** The unit in which host file systems keep holes. */
export const PAGE_SIZE = 4 * KIB;

/** A file's chunks without their zeros. Each chunk is cut at page boundaries, and the all-zero parts are left out. */
export function* dataRuns(file: TreeNode): Generator<Chunk> {
  let previousEnd = 0;
  for (const { offset, bytes } of file.content?.() ?? []) {
    if (bytes.length === 0) continue;
    if (offset < previousEnd || offset + bytes.length > file.size) {
      throw new FlashfsError('corrupt', `data at byte ${offset} is out of order or past the end of the file`);
    }
    previousEnd = offset + bytes.length;
    let runStart = 0;
    for (let at = 0; at < bytes.length; ) {
      const pageEnd = alignDown(offset + at, PAGE_SIZE) + PAGE_SIZE - offset;
      if (bytes[at] === 0 && isFilled(bytes, 0, at, Math.min(pageEnd, bytes.length))) {
        if (at > runStart) yield { offset: offset + runStart, bytes: bytes.subarray(runStart, at) };
        runStart = pageEnd;
      }
      at = pageEnd;
    }
    if (runStart < bytes.length) yield { offset: offset + runStart, bytes: bytes.subarray(runStart) };
  }
}

/** Whether this failure of `content()` costs one file only, so that the rest is worth going on with. */
export function isUnreadableContent(error: unknown): error is FlashfsError {
  return hasCode(error, 'unsupported', 'corrupt');
}

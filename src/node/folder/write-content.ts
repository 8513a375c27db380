import { ftruncateSync } from 'node:fs';
import { KIB } from '../../base/numbers.js';
import { dataRuns } from '../../engine/tar/data-runs.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { writeAll } from '../descriptors.js';

const GATHER_SIZE = 256 * KIB;
/** To copy a piece of this length costs more than a write of its own. */
const LONG_PIECE = 64 * KIB;

/** Fills new, empty files. Flash formats deliver a page at a time, so writes are gathered. */
export class ContentWriter {
  private readonly gathered = new Uint8Array(GATHER_SIZE);

  write(fd: number, file: TreeNode): void {
    let start = 0;
    let length = 0;
    for (const { offset, bytes } of dataRuns(file)) {
      const isLong = bytes.length >= LONG_PIECE;
      if (isLong || offset !== start + length || length + bytes.length > GATHER_SIZE) {
        writeAll(fd, this.gathered.subarray(0, length), start);
        start = offset;
        length = 0;
      }
      if (isLong) {
        writeAll(fd, bytes, offset);
        start = offset + bytes.length;
      } else {
        this.gathered.set(bytes, length);
        length += bytes.length;
      }
    }
    writeAll(fd, this.gathered.subarray(0, length), start);
    if (start + length < file.size) ftruncateSync(fd, file.size);
  }
}

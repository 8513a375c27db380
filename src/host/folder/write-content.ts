import { ftruncateSync, writeSync } from 'node:fs';
import { KIB } from '../../base/numbers.js';
import type { TreeNode } from '../../vfs/tree.js';
import { dataRuns } from './data-runs.js';

const GATHER_SIZE = 256 * KIB;

/** Fills new, empty files. Flash formats deliver a page at a time, so writes are gathered. */
export class ContentWriter {
  private readonly gathered = Buffer.allocUnsafe(GATHER_SIZE);

  write(fd: number, file: TreeNode): void {
    let start = 0;
    let length = 0;
    for (const { offset, bytes } of dataRuns(file)) {
      if (offset !== start + length || length + bytes.length > GATHER_SIZE) {
        writeFully(fd, this.gathered, length, start);
        start = offset;
        length = 0;
      }
      if (bytes.length >= GATHER_SIZE) {
        writeFully(fd, bytes, bytes.length, offset);
        start = offset + bytes.length;
      } else {
        this.gathered.set(bytes, length);
        length += bytes.length;
      }
    }
    writeFully(fd, this.gathered, length, start);
    if (start + length < file.size) ftruncateSync(fd, file.size);
  }
}

function writeFully(fd: number, bytes: Uint8Array, length: number, position: number): void {
  for (let done = 0; done < length; ) done += writeSync(fd, bytes, done, length - done, position + done);
}

import { allocate } from '../../base/bytes.js';
import { alignUp, KIB } from '../../base/numbers.js';
import { BLOCK_SIZE } from './layout.js';

const BUFFER_SIZE = 256 * KIB;

/** Gathers an archive's many small pieces into few writes. */
export class ArchiveOutput {
  private readonly write: (bytes: Uint8Array) => void;
  private readonly buffer = allocate(BUFFER_SIZE);
  private used = 0;

  constructor(write: (bytes: Uint8Array) => void) {
    this.write = write;
  }

  add(bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; ) {
      const piece = bytes.subarray(done, done + BUFFER_SIZE - this.used);
      this.buffer.set(piece, this.used);
      this.advance(piece.length);
      done += piece.length;
    }
  }

  addZeros(count: number): void {
    for (let left = count; left > 0; ) {
      const length = Math.min(left, BUFFER_SIZE - this.used);
      this.buffer.fill(0, this.used, this.used + length);
      this.advance(length);
      left -= length;
    }
  }

  /** The buffer is a whole number of blocks, so the place in it tells the place in a block. */
  padToBlock(): void {
    this.addZeros(alignUp(this.used, BLOCK_SIZE) - this.used);
  }

  /** For the end of the archive only. */
  flush(): void {
    if (this.used > 0) this.write(this.buffer.subarray(0, this.used));
    this.used = 0;
  }

  private advance(length: number): void {
    this.used += length;
    if (this.used === BUFFER_SIZE) this.flush();
  }
}

import { hex } from '../base/numbers.js';
import { DeviceViolation } from './faults.js';
import type { Medium } from './medium.js';

/** Flash behind a controller: any block can be rewritten, and a write is sure to last only after a flush. */
export class Disk {
  readonly medium: Medium;
  readonly blockSize: number;
  readonly blockCount: number;

  constructor(medium: Medium, blockSize: number, blockCount: number) {
    this.medium = medium;
    this.blockSize = blockSize;
    this.blockCount = blockCount;
  }

  /** What lies past the end of a short image reads as zeros. */
  read(block: number, count = 1): Uint8Array {
    this.requireInside(block, count);
    const stored = this.medium.store.read(block * this.blockSize, count * this.blockSize);
    return stored.length === count * this.blockSize
      ? stored
      : Buffer.concat([stored], count * this.blockSize);
  }

  write(block: number, bytes: Uint8Array): void {
    if (bytes.length % this.blockSize !== 0)
      throw new DeviceViolation(`${bytes.length} bytes are not whole blocks`);
    this.requireInside(block, bytes.length / this.blockSize);
    this.medium.writeCached(block * this.blockSize, bytes);
  }

  flush(): void {
    this.medium.flush();
  }

  private requireInside(block: number, count: number): void {
    if (!(block >= 0 && block + count <= this.blockCount))
      throw new DeviceViolation(`block ${hex(block)} lies outside the device`);
  }
}

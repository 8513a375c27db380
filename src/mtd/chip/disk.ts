import { hex, type Range } from '../../base/numbers.js';
import type { Medium } from '../store/medium.js';
import { type ByteSource, peekAt } from '../store/source.js';
import { liveView } from '../store/store.js';
import { DeviceViolation } from './faults.js';

export interface DiskGeometry {
  blockSize: number;
  blockCount: number;
}

/** The smallest block that a disk has, for when a file system has yet to read its own block size. */
export const SECTOR_SIZE = 512;

/**
 * Flash behind a controller: any block can be rewritten, and a write is sure to last only after a flush.
 *
 * A large image is saved by making its writes again in the file itself, if a kill at any point would leave the old
 * tree or the new one. A file system shows that by calling `commit` and `overwriteLiveData` where they apply. One
 * that calls neither is saved through a copy, which is slower and always safe.
 */
export class Disk {
  readonly kind = 'disk';
  readonly blockSize: number;
  readonly blockCount: number;
  /** The bytes that the image holds, which may be fewer or more than the disk's blocks. */
  readonly contents: ByteSource;
  private readonly medium: Medium;

  constructor(medium: Medium, blockSize: number, blockCount: number) {
    this.medium = medium;
    this.blockSize = blockSize;
    this.blockCount = blockCount;
    this.contents = liveView(medium.store);
  }

  /** How many whole blocks the image holds. */
  get storedBlocks(): number {
    return Math.floor(this.contents.size / this.blockSize);
  }

  /** The same disk in other blocks, as a driver sets the block size once it has read the superblock. */
  withGeometry({ blockSize, blockCount }: DiskGeometry): Disk {
    return new Disk(this.medium, blockSize, blockCount);
  }

  /** What lies past the end of a short image reads as zeros. */
  read(block: number, count = 1): Uint8Array {
    this.requireInside(block, count);
    const length = count * this.blockSize;
    const stored = this.medium.store.read(block * this.blockSize, length);
    if (stored.length === length) return stored;
    const padded = new Uint8Array(length);
    padded.set(stored);
    return padded;
  }

  /** As `read`, but in a buffer that the next peek or write reuses. */
  peek(block: number, count = 1): Uint8Array {
    if (block + count > this.storedBlocks) return this.read(block, count);
    return peekAt(this.medium.store, block * this.blockSize, count * this.blockSize);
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

  /**
   * Says that the writes flushed so far are a state that the next mount would use: a checkpoint, a journal commit
   * or an fsync. `changesTree` is false if that mount would show the same files as at the commit before.
   */
  commit({ changesTree }: { changesTree: boolean }): void {
    this.medium.writeLog?.noteCommit(changesTree);
  }

  /** Says that a write changes a file's content before any commit does. */
  overwriteLiveData(): void {
    this.medium.writeLog?.noteOverwrite();
  }

  /** Says that the driver counts on these bytes, of more than a sector, being written whole or not at all. */
  assumeAtomic(bytes: Range): void {
    this.medium.atomic = bytes;
  }

  /** Cuts the image off, or extends it with zeros. Saving refuses a size that its partition has no room for. */
  resizeImage(size: number): void {
    this.medium.store.resize(size);
  }

  /** Empties the image, and returns a disk with what it held. The result can only be saved through a copy. */
  takeContents(): Disk {
    return new Disk(this.medium.takeContents(), this.blockSize, this.blockCount);
  }

  private requireInside(block: number, count: number): void {
    if (!(block >= 0 && block + count <= this.blockCount))
      throw new DeviceViolation(`block ${hex(block)} lies outside the device`);
  }
}

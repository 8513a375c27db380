import { ERASED, isFilled } from '../../base/bytes.js';
import { hex } from '../../base/numbers.js';
import type { Medium } from '../store/medium.js';
import { DeviceViolation } from './faults.js';
import type { PageState } from './page-codec.js';

/** Told of each page, by its offset, whose ECC does not match. */
export type OnPageFault = (offset: number, state: PageState, correctedBits: number) => void;

/** A raw flash chip. Offsets count data bytes; OOB bytes have no address of their own. */
export abstract class Flash {
  readonly eraseSize: number;
  /** Programs start and end at multiples of this. */
  readonly writeSize: number;
  protected readonly medium: Medium;
  private blocks: number;

  /** `blockStride` is the length of a block in the image, with its OOB. */
  protected constructor(medium: Medium, eraseSize: number, writeSize: number, blockStride: number) {
    this.medium = medium;
    this.eraseSize = eraseSize;
    this.writeSize = writeSize;
    this.blocks = Math.ceil(medium.store.size / blockStride);
  }

  get blockCount(): number {
    return this.blocks;
  }

  /** How many programs and erases the chip has seen. */
  get operations(): number {
    return this.medium.operations;
  }

  get size(): number {
    return this.blockCount * this.eraseSize;
  }

  /** How many data bytes the image holds; less than `size` if it ends inside a block. */
  abstract get storedSize(): number;
  /** Where a data byte lies in the image, with the OOB bytes before it counted. */
  abstract imageOffset(offset: number): number;
  abstract read(offset: number, length: number, onFault?: OnPageFault): Uint8Array;
  abstract program(offset: number, bytes: Uint8Array): void;
  abstract erase(block: number): void;
  abstract isBad(block: number): boolean;
  /** False if the chip, or this image of it, has no place for the mark. */
  abstract markBad(block: number): boolean;

  /**
   * Gives the device at least `count` blocks. The image grows only as they are written to.
   * Like `padTo` and `cutAt`, this changes the image and not a chip. Saving refuses a new length if other data
   * follows the partition.
   */
  growTo(count: number): void {
    this.blocks = Math.max(this.blocks, count);
  }

  /** Extends the image with erased flash, up to this data offset. */
  padTo(offset: number): void {
    this.growTo(Math.ceil(offset / this.eraseSize));
    this.medium.padTo(this.imageOffset(offset));
  }

  /** Ends the image at this data offset, and the device after `count` blocks. What lay beyond is lost. */
  cutAt(offset: number, count = Math.ceil(offset / this.eraseSize)): void {
    this.medium.padTo(this.imageOffset(offset));
    this.medium.store.resize(this.imageOffset(offset));
    this.blocks = count;
  }

  /** Replaces the image's end, from this data offset on, with erased flash. For padding or a cut-off that no chip held. */
  blankTail(offset: number): void {
    const { storedSize } = this;
    this.cutAt(offset, this.blocks);
    this.padTo(storedSize);
  }

  /** No chip erases a bad block, but scrubbing must blank it in the image. The caller then marks it again. */
  blankBadBlock(block: number): void {
    const start = this.imageOffset(block * this.eraseSize);
    const end = Math.min(this.imageOffset((block + 1) * this.eraseSize), this.medium.store.size);
    this.medium.store.fill(start, end - start, ERASED);
  }

  blockOf(offset: number): number {
    return Math.floor(offset / this.eraseSize);
  }

  /** As `read`, but valid only until the next peek or change. */
  peek(offset: number, length: number, _onFault?: OnPageFault): Uint8Array {
    this.requireInside(offset, length);
    return this.medium.peek(offset, length);
  }

  readBlock(block: number, onFault?: OnPageFault): Uint8Array {
    return this.read(block * this.eraseSize, this.eraseSize, onFault);
  }

  badBlocks(): number[] {
    return Array.from({ length: this.blockCount }, (_, block) => block).filter((block) => this.isBad(block));
  }

  protected requireInside(offset: number, length: number): void {
    if (!(offset >= 0 && length >= 0 && offset + length <= this.size)) {
      throw new DeviceViolation(`${length} bytes at ${hex(offset)} lie outside the device`);
    }
  }

  /** Programming can only clear bits. */
  protected requireProgrammable(imageOffset: number, bytes: Uint8Array): void {
    const present = this.medium.store.read(imageOffset, bytes.length);
    if (isFilled(present, ERASED)) return;
    const clash = present.findIndex((byte, index) => (bytes[index] & ~byte) !== 0);
    if (clash >= 0)
      throw new DeviceViolation(`setting a bit at ${hex(imageOffset + clash)} needs an erase first`);
  }
}

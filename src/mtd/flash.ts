import { ERASED, isFilled } from '../base/bytes.js';
import { hex } from '../base/numbers.js';
import { DeviceViolation } from './faults.js';
import type { Medium } from './medium.js';
import type { PageState } from './oob.js';

/** Told of each page, by its offset, whose ECC does not match. */
export type OnPageFault = (offset: number, state: PageState) => void;

/** A raw flash chip. Offsets count data bytes; OOB bytes have no address of their own. */
export abstract class Flash {
  readonly medium: Medium;
  readonly eraseSize: number;
  /** Programs start and end at multiples of this. */
  readonly writeSize: number;
  /** An image without a fixed size raises it as it grows. */
  blockCount: number;

  protected constructor(medium: Medium, eraseSize: number, writeSize: number) {
    this.medium = medium;
    this.eraseSize = eraseSize;
    this.writeSize = writeSize;
    this.blockCount = 0;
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

  blockOf(offset: number): number {
    return Math.floor(offset / this.eraseSize);
  }

  /** As `read`, but valid only until the next peek or change. */
  peek(offset: number, length: number, onFault?: OnPageFault): Uint8Array {
    const hasOob = this.imageOffset(this.eraseSize) !== this.eraseSize;
    if (hasOob) return this.read(offset, length, onFault);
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
    if (clash >= 0) throw new DeviceViolation(`setting a bit at ${hex(imageOffset + clash)} takes an erase`);
  }
}

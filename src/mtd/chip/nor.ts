import type { Medium } from '../store/medium.js';
import type { ByteSource } from '../store/source.js';
import { liveView } from '../store/store.js';
import { Flash } from './flash.js';

export interface NorGeometry {
  eraseSize: number;
}

/** The smallest part of a block that an interrupted erase clears. */
const ERASE_STEP = 256;

/** NOR flash: any bit can be cleared at any time, and only erasing a block sets bits. */
export class NorFlash extends Flash {
  readonly kind = 'nor';
  /** The bytes that the image holds. */
  readonly contents: ByteSource;

  constructor(medium: Medium, eraseSize: number) {
    super(medium, eraseSize, 1, eraseSize);
    this.contents = liveView(medium.store);
  }

  get storedSize(): number {
    return this.medium.store.size;
  }

  imageOffset(offset: number): number {
    return offset;
  }

  read(offset: number, length: number): Uint8Array {
    this.requireInside(offset, length);
    return this.medium.read(offset, length);
  }

  program(offset: number, bytes: Uint8Array): void {
    this.requireInside(offset, bytes.length);
    this.requireProgrammable(offset, bytes);
    this.medium.program(this.blockOf(offset), offset, bytes);
  }

  erase(block: number): void {
    this.requireInside(block * this.eraseSize, this.eraseSize);
    this.medium.erase(block, block * this.eraseSize, this.eraseSize, ERASE_STEP, true);
  }

  isBad(): boolean {
    return false;
  }

  markBad(): boolean {
    return false;
  }
}

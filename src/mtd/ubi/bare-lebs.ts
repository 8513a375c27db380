import { ERASED, isFilled, lengthWithoutFill, NO_BYTES } from '../../base/bytes.js';
import { BlockFailure } from '../chip/faults.js';
import type { Medium } from '../store/medium.js';
import {
  type LebDevice,
  type LebGeometry,
  type LebPlace,
  requireAppend,
  requireInsideLeb,
  requireWholeUnits,
  type StaleCopy,
} from './leb-device.js';

/**
 * One volume's contents with no UBI around them, as mkfs.ubifs writes them: LEB n lies at n times the LEB size.
 * It behaves as the volume would, so it hides failing blocks, and no power cut tears a change or an unmapping.
 */
export class BareLebs implements LebDevice {
  readonly kind = 'leb';
  readonly isBare = true;
  readonly mayBeLarger = true;
  readonly mostLebs = Infinity;
  readonly lebSize: number;
  readonly writeSize: number;
  lebCount: number;
  private readonly medium: Medium;
  /** By LEB, where the last write ended. */
  private readonly ends = new Map<number, number>();

  constructor(medium: Medium, { lebSize, writeSize, lebCount }: LebGeometry) {
    this.medium = medium;
    this.lebSize = lebSize;
    this.writeSize = writeSize;
    this.lebCount = lebCount ?? Math.ceil(medium.store.size / lebSize);
  }

  get operations(): number {
    return this.medium.operations;
  }

  read(lnum: number, offset: number, length: number): Uint8Array {
    requireInsideLeb(this, lnum, offset, length);
    return this.medium.read(this.imageOffset(lnum, offset), length);
  }

  peek(lnum: number, offset: number, length: number): Uint8Array {
    requireInsideLeb(this, lnum, offset, length);
    return this.medium.peek(this.imageOffset(lnum, offset), length);
  }

  write(lnum: number, offset: number, bytes: Uint8Array): void {
    requireWholeUnits(this, lnum, offset, bytes.length);
    if (bytes.length === 0) return;
    requireAppend(lnum, offset, this.ends.get(lnum) ?? this.usedLength(lnum));
    const start = this.imageOffset(lnum, offset);
    this.ends.set(lnum, offset + bytes.length);
    try {
      this.medium.program(lnum, start, bytes);
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      this.medium.store.write(start, bytes);
    }
    this.padTo(lnum + 1);
  }

  change(lnum: number, bytes: Uint8Array): void {
    requireWholeUnits(this, lnum, 0, bytes.length);
    this.replace(lnum, bytes);
  }

  unmap(lnum: number): void {
    if (this.isMapped(lnum)) this.replace(lnum, NO_BYTES);
    this.ends.set(lnum, 0);
  }

  isMapped(lnum: number): boolean {
    requireInsideLeb(this, lnum, 0, 0);
    return this.storedLength(lnum) > 0 && !isFilled(this.read(lnum, 0, this.lebSize), ERASED);
  }

  placeOf(lnum: number): LebPlace {
    return { block: lnum, eraseCount: this.medium.eraseCounts[lnum] ?? 0 };
  }

  imageOffset(lnum: number, offset: number): number {
    return lnum * this.lebSize + offset;
  }

  storedLength(lnum: number): number {
    return Math.max(0, Math.min(this.lebSize, this.medium.store.size - lnum * this.lebSize));
  }

  staleCopies(): StaleCopy[] {
    return [];
  }

  growTo(count: number): boolean {
    this.lebCount = Math.max(this.lebCount, count);
    return true;
  }

  padTo(count: number): void {
    this.growTo(count);
    this.medium.padTo(count * this.lebSize);
  }

  endAt(count: number): void {
    this.padTo(count);
    this.lebCount = count;
    this.medium.store.resize(count * this.lebSize);
  }

  private usedLength(lnum: number): number {
    return lengthWithoutFill(this.medium.store.read(lnum * this.lebSize, this.lebSize), ERASED);
  }

  private replace(lnum: number, bytes: Uint8Array): void {
    this.medium.replace(lnum, lnum * this.lebSize, this.lebSize, bytes);
    this.ends.set(lnum, bytes.length);
  }
}

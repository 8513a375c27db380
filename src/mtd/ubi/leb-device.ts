// What UBI gives a file system: logical erase blocks (LEBs) that never go bad and can be replaced atomically.
import { DeviceViolation } from '../chip/faults.js';
import type { OnPageFault } from '../chip/flash.js';

export interface LebGeometry {
  lebSize: number;
  /** Writes start and end at multiples of this: the page size, or on NOR 1. UBIFS raises that to 8 for itself. */
  writeSize: number;
  /** For a bare image. By default, as many as the image holds. */
  lebCount?: number;
}

/** Where a LEB lies. In a bare image, each LEB counts as the erase block of its own number. */
export interface LebPlace {
  block: number;
  eraseCount: number;
}

/** Earlier contents of a LEB, in an erase block that UBI has yet to erase. */
export interface StaleCopy {
  lnum: number;
  read(offset: number, length: number): Uint8Array;
}

/** A volume of an attached UBI, or a bare image of one. A LEB that is not mapped reads as erased. */
export interface LebDevice {
  readonly kind: 'leb';
  /** A bare image is one volume's contents, with no UBI around them. */
  readonly isBare: boolean;
  /** On the real chip it will have more LEBs, since the image does not say how large its partition is. */
  readonly mayBeLarger: boolean;
  readonly lebSize: number;
  readonly lebCount: number;
  readonly writeSize: number;
  /** How many programs and erases the chip has seen. */
  readonly operations: number;

  /** `onFault` is told of each page whose ECC does not match, by the page's offset in the LEB. */
  read(lnum: number, offset: number, length: number, onFault?: OnPageFault): Uint8Array;
  /** As `read`, but valid only until the next peek or change. */
  peek(lnum: number, offset: number, length: number, onFault?: OnPageFault): Uint8Array;
  /** Appends whole write units, after all that the LEB holds. A power cut may leave any start of them. */
  write(lnum: number, offset: number, bytes: Uint8Array): void;
  /** Replaces the LEB's contents with whole write units. A power cut leaves the old contents or the new. */
  change(lnum: number, bytes: Uint8Array): void;
  /** Empties the LEB. A power cut leaves the old contents or none. */
  unmap(lnum: number): void;
  isMapped(lnum: number): boolean;

  /** Undefined for a LEB of UBI that is not mapped. */
  placeOf(lnum: number): LebPlace | undefined;
  /** Where a byte lies in the image, with OOB bytes counted. Undefined for a LEB of UBI that is not mapped. */
  imageOffset(lnum: number, offset: number): number | undefined;
  /** How many of the LEB's bytes are known. Less than `lebSize` if the image ends early; the rest reads as erased. */
  storedLength(lnum: number): number;

  staleCopies(): StaleCopy[];

  /** How many LEBs `growTo` can give it. Infinite if the size of its partition is unknown. */
  readonly mostLebs: number;
  /** Tries to give the device at least `count` LEBs, and says whether it has them. The image grows as it is written. */
  growTo(count: number): boolean;
  /** Extends a bare image with erased LEBs, up to `count`. UBI stores no empty LEB. */
  padTo(count: number): void;
  /** Drops the contents of the LEBs from `count` on. A bare image then has just `count` LEBs. */
  endAt(count: number): void;
}

export function requireInsideLeb(device: LebDevice, lnum: number, offset: number, length: number): void {
  const isLeb = Number.isInteger(lnum) && lnum >= 0 && lnum < device.lebCount;
  if (!(isLeb && offset >= 0 && length >= 0 && offset + length <= device.lebSize)) {
    throw new DeviceViolation(`${length} bytes at LEB ${lnum}:${offset} lie outside the volume`);
  }
}

export function requireWholeUnits(device: LebDevice, lnum: number, offset: number, length: number): void {
  requireInsideLeb(device, lnum, offset, length);
  if (offset % device.writeSize !== 0 || length % device.writeSize !== 0) {
    throw new DeviceViolation(`${length} bytes at LEB ${lnum}:${offset} are not whole write units`);
  }
}

/** `end` is where the LEB's contents end. */
export function requireAppend(lnum: number, offset: number, end: number): void {
  if (offset < end) throw new DeviceViolation(`LEB ${lnum}:${offset} is written twice or out of order`);
}

// Resizes a file system on raw flash. It stores no size, so resizing only adds erase blocks or cuts them off.
//
// If data lies in the blocks to be cut off, or garbage takes up the driver's reserve, the live data is first written
// again from the device's start. Meanwhile it is only in memory, so this relies on the image being saved in one step.
import { FlashfsError } from '../../base/errors.js';
import { alignUp, formatSize, GIB } from '../../base/numbers.js';
import type { NewSize } from '../../vfs/contract/editor.js';
import type { Report } from '../../vfs/contract/finding.js';
import { sizeTooSmall } from '../../vfs/contract/options.js';

/** Every added block is written out and has a record in memory. No raw flash partition is larger. */
const LARGEST_SIZE = 64 * GIB;

/** Sizes count data bytes. */
export interface ResizableFlash {
  /** The likeliest one, if it is assumed. */
  eraseSize: number;
  isEraseSizeAssumed: boolean;
  size: number;
  /** The most that the format can address. */
  largestSize?: number;
  /** Where the search for `min` starts. */
  leastSize(): number;
  /** Whether all data lies within this size, and leaves the driver its reserve. */
  worksAt(size: number): boolean;
  /** False if there was nothing to gain. */
  compact(): boolean;
  setSize(size: number): void;
}

function smallestSizeFrom(flash: ResizableFlash, from: number): number {
  let size = alignUp(Math.max(from, flash.leastSize()), flash.eraseSize);
  while (!flash.worksAt(size)) size += flash.eraseSize;
  return size;
}

function requirePossible(flash: ResizableFlash, size: number): void {
  const { eraseSize, isEraseSizeAssumed, largestSize = LARGEST_SIZE } = flash;
  if (size > largestSize)
    throw new FlashfsError('limit', `this file system can have at most ${formatSize(largestSize)}`);
  if (size % eraseSize === 0) return;
  const advice = isEraseSizeAssumed ? '; if the chip has other blocks, give --erase-size' : '';
  const message = `${size} bytes are not a whole number of ${formatSize(eraseSize)} erase blocks`;
  throw new FlashfsError('usage', `${message}${advice}`);
}

export function resizeFlash(flash: ResizableFlash, wanted: NewSize, report: Report): void {
  if (wanted === flash.size) return;
  if (wanted !== 'min') requirePossible(flash, wanted);
  const hasCompacted = (wanted === 'min' || !flash.worksAt(wanted)) && flash.compact();
  if (wanted !== 'min' && !flash.worksAt(wanted)) throw sizeTooSmall(wanted, smallestSizeFrom(flash, wanted));
  flash.setSize(wanted === 'min' ? smallestSizeFrom(flash, 0) : wanted);

  if (hasCompacted) {
    const message =
      'the files are rewritten from the first block on, so deleted files and older versions are not kept';
    report({ code: 'image-rewritten', severity: 'note', message });
  }
  if (flash.isEraseSizeAssumed) {
    const assumption = `the new size and its reserve are for blocks of ${formatSize(flash.eraseSize)}`;
    const message = `the image does not show its erase size; ${assumption}, unless --erase-size says otherwise`;
    report({ code: 'inferred-erase-size', severity: 'warning', message });
  }
}

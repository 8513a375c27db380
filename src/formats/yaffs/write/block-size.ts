// What is safe when the block size is only assumed, and whether an image is a whole partition or ends with its data.
import { FlashfsError } from '../../../base/errors.js';
import { KIB } from '../../../base/numbers.js';
import { TOOL_STEP_PAGES } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { isMarkedBad } from '../structures/chip.js';

/** The smallest erase block of a NAND chip that YAFFS2 runs on. */
export const FEWEST_PAGES_PER_BLOCK = 32;

/** The largest erase block of a chip with these pages. */
export function mostPagesPerBlock({ pageSize }: { pageSize: number }): number {
  return pageSize > 4 * KIB ? 2 * TOOL_STEP_PAGES : TOOL_STEP_PAGES;
}

/** Whether the image ends where a block may end, for a later reader who may not know the block size. */
export function endsWithBlock({ chip, geometry }: Mounted): boolean {
  const { storedSize, eraseSize } = chip.flash;
  return storedSize % eraseSize === 0 || storedSize % (FEWEST_PAGES_PER_BLOCK * geometry.pageSize) === 0;
}

/**
 * An unpadded build ends inside a block: with its data, or with the one erased page that `keepUnpadded` adds.
 * More erased pages are padding, whatever block size we take the image to have.
 */
export function isUnpadded(mounted: Mounted): boolean {
  const { chip, geometry, blocks } = mounted;
  if (chip.flash.storedSize % chip.flash.eraseSize === 0) return false;
  const lastPage = blocks.findLast(({ state }) => state !== 'free')?.runs.at(-1)?.lastPage ?? -1;
  const erasedPages = Math.ceil(chip.flash.storedSize / geometry.pageSize) - lastPage - 1;
  return erasedPages === 0 || (erasedPages === 1 && !endsWithBlock(mounted));
}

/** Whether the image is a whole partition, in which Yaffs needs its reserve. An image tool pads only its last block. */
export function keepsReserve(mounted: Mounted): boolean {
  if (isUnpadded(mounted)) return false;
  return mounted.geometry.knowsBlockSize || mounted.blocks.some(({ state }) => state === 'free');
}

export function needsEraseSize(reason: string): FlashfsError {
  return new FlashfsError('usage', `${reason}; give the chip's --erase-size`);
}

/** A mark makes a whole block bad, so without the block size nobody can say which pages must stay unused. */
export function requireKnownBadBlocks({ geometry, blocks, chip }: Mounted): void {
  if (geometry.knowsBlockSize) return;
  const hasMark = blocks.some(
    ({ state, chunks }) =>
      state === 'bad' || chunks.some(({ page }) => isMarkedBad(chip.flash.peekRawPage(page), geometry)),
  );
  if (hasMark) throw needsEraseSize('the image has a bad block, and does not show how large its blocks are');
}

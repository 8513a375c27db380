// What may be written when the block size is only assumed, and whether an image has a fixed size.
import { FlashfsError } from '../../../base/errors.js';
import { KIB } from '../../../base/numbers.js';
import { SEQUENCE } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { usedBlocks } from '../structures/block.js';
import { isMarkedBad } from '../structures/chip.js';
import { isToolSequence } from '../structures/tags.js';

/** The smallest erase block of a NAND chip that YAFFS2 runs on. */
export const FEWEST_PAGES_PER_BLOCK = 32;

/** The largest erase block of a chip with these pages. */
export function mostPagesPerBlock({ pageSize }: { pageSize: number }): number {
  return pageSize > 4 * KIB ? 512 : 256;
}

/** Whether the image ends where a block may end, for a later reader who may not know the block size. */
export function endsWithBlock({ chip, shape }: Mounted): boolean {
  const { storedSize, eraseSize } = chip.flash;
  return storedSize % eraseSize === 0 || storedSize % (FEWEST_PAGES_PER_BLOCK * shape.pageSize) === 0;
}

/**
 * An unpadded build ends inside a block: with its data, or with the one erased page that `keepUnpadded` adds.
 * More erased pages are padding, whatever block size we take the image to have.
 */
export function isUnpadded(mounted: Mounted): boolean {
  const { chip, shape, blocks } = mounted;
  if (chip.flash.storedSize % chip.flash.eraseSize === 0) return false;
  const lastPage = blocks.findLast(({ state }) => state !== 'free')?.chunks.at(-1)?.page ?? -1;
  const erasedPages = Math.ceil(chip.flash.storedSize / shape.pageSize) - lastPage - 1;
  return erasedPages === 0 || (erasedPages === 1 && !endsWithBlock(mounted));
}

/** Whether the image is a whole partition, in which Yaffs needs its reserve. An image tool pads only its last block. */
export function keepsReserve(mounted: Mounted): boolean {
  if (isUnpadded(mounted)) return false;
  return mounted.shape.knowsBlockSize || mounted.blocks.some(({ state }) => state === 'free');
}

/** Whether no block of the log was opened by a device, so that nothing in it shows the chip's block size. */
export function hasToolSequence({ shape, blocks }: Mounted): boolean {
  const used = usedBlocks(blocks);
  return (
    shape.version === 2 &&
    used[0]?.index === 0 &&
    used[0].sequence === SEQUENCE.lowest &&
    used.every(({ sequence }) => isToolSequence(sequence))
  );
}

export function needsEraseSize(reason: string): FlashfsError {
  return new FlashfsError('usage', `${reason}; give the chip's --erase-size`);
}

/** A mark makes a whole block bad, so without the block size nobody can say which pages must stay unused. */
export function requireKnownBadBlocks({ shape, blocks, chip }: Mounted): void {
  if (shape.knowsBlockSize) return;
  const hasMark = blocks.some(
    ({ state, chunks }) =>
      state === 'bad' || chunks.some(({ page }) => isMarkedBad(chip.flash.peekRawPage(page), shape)),
  );
  if (hasMark) throw needsEraseSize('the image has a bad block, and does not show how large its blocks are');
}

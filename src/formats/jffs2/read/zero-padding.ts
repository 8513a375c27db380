// Images are often padded with zeros, by `truncate`, `dd conv=sync` or a flashing tool. Linux passes over them in
// silence, and erases them when it needs the space. But zeros can also be wiped nodes, so they count as padding
// only if they start exactly where a sound node ends, and end where padding would.
import { alignUp, type Range } from '../../../base/numbers.js';
import type { Flash } from '../../../mtd/chip/flash.js';
import { type ByteSource, skipSourceFill } from '../../../mtd/store/source.js';
import { HEADER, SMALLEST_PAGE } from '../layout.js';
import { type Block, hasDamage, itemsOf } from '../structures/block.js';
import type { Jffs2Geometry } from '../structures/geometry.js';
import { bareNode, type Item, padded } from '../structures/nodes.js';

/** Shorter runs of zeros are how Linux itself fills a NAND page. */
export function isZeroPadding(item: Item): boolean {
  return item.kind === 'padding' && item.type === 0 && item.length > HEADER.size;
}

/** Padding ends with the image or a page, or else at a multiple of a power of two that is larger than itself. */
function endsLikePadding({ start, end }: Range, imageSize: number): boolean {
  if (end >= imageSize || end % SMALLEST_PAGE === 0) return true;
  return end % 2 ** Math.ceil(Math.log2(end - start + 1)) === 0;
}

/** The zeros that follow `node`, if they are padding. `data` is the flash's content. */
function paddingAfter(node: Item, data: ByteSource, eraseSize: number): Range | undefined {
  const start = padded(node.offset + node.length);
  const end = skipSourceFill(data, 0, start);
  if (end <= start || !endsLikePadding({ start, end }, data.size)) return undefined;
  // Whole blocks of zeros amid an image are bad or wiped blocks.
  return start % eraseSize === 0 && end < data.size ? undefined : { start, end };
}

/** Replaces what the scan took for garbage or for a bad block. */
function markRange(blocks: Block[], { start, end }: Range): void {
  const { size } = blocks[0];
  for (const block of blocks.slice(Math.floor(start / size), Math.ceil(end / size))) {
    const from = Math.max(start, block.start);
    const to = Math.min(padded(end), block.start + size);
    const within = block.items.filter(({ offset }) => offset >= from && offset < to);
    if (within.some(({ offset, length }) => offset + length > to)) return;
    block.items = block.items.filter((item) => !within.includes(item));
    block.items.push(bareNode('padding', 0, from, to - from));
    block.items.sort((a, b) => a.offset - b.offset);
    block.end = Math.max(block.end, to - block.start);
    if (block.zeroed) block.bad = false;
    block.zeroed = false;
  }
}

/** Finds the zero padding in blocks that have been scanned. */
export function markZeroPadding(flash: Flash, blocks: Block[]): void {
  const items = itemsOf(blocks);
  const last = items.findLast(({ kind }) => kind !== 'damage');
  const hasOob = flash.imageOffset(flash.eraseSize) > flash.eraseSize;
  // Only the last item, or one that damage follows, can have zeros after it.
  for (let index = hasDamage(blocks) ? 0 : Math.max(0, items.length - 1); index < items.length; index++) {
    const node = items[index];
    // Zeros after a clean marker are more likely a wiped block, unless the file system is empty.
    if (node.kind === 'damage' || (node.kind === 'cleanmarker' && (node !== last || index > 0))) continue;
    if (node !== last && items[index + 1].kind !== 'damage') continue;
    // Only the end of an image without OOB is padded across blocks.
    const limit = node === last && !hasOob ? flash.storedSize : alignUp(node.offset + 1, flash.eraseSize);
    const size = Math.min(limit, flash.storedSize);
    const read = (offset: number, length: number): Uint8Array =>
      flash.read(offset, Math.max(0, Math.min(length, size - offset)));
    const range = paddingAfter(node, { size, read }, flash.eraseSize);
    if (range) markRange(blocks, range);
  }
}

/** The zero padding that only erased flash follows. */
export function trailingZeros(blocks: Block[]): Range | undefined {
  const items = itemsOf(blocks);
  const run = items.slice(items.findLastIndex((item) => item.kind !== 'padding' || item.type !== 0) + 1);
  const last = run.at(-1);
  return last && run.some(isZeroPadding)
    ? { start: run[0].offset, end: last.offset + last.length }
    : undefined;
}

/** Turns the zeros at an image's end into erased flash, so that an edit can use the space. */
export function eraseTrailingZeros(flash: Flash, geometry: Jffs2Geometry, blocks: Block[]): void {
  const zeros = geometry.nand?.oobSize ? undefined : trailingZeros(blocks);
  if (!zeros) return;
  flash.blankTail(zeros.start);
  for (const block of blocks.slice(Math.floor(zeros.start / flash.eraseSize))) {
    block.items = block.items.filter(({ offset }) => offset < zeros.start);
    block.end = Math.min(block.end, Math.max(0, zeros.start - block.start));
  }
}

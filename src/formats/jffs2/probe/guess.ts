// The likeliest geometry, where an image does not prove one.
import { gcd, isPowerOfTwo, KIB } from '../../../base/numbers.js';
import {
  DATAFLASH_ERASE_SIZE,
  LARGEST_PAGE,
  MIN_BLOCKS,
  MIN_ERASE_SIZE,
  NODE_TYPE,
  SMALLEST_PAGE,
  UBI_ERASE_SIZES,
  USUAL_PAGE,
} from '../layout.js';
import { isUnpadded, type Jffs2Geometry, usualEraseSize } from '../structures/geometry.js';
import { type Grid, isCrossed } from './blocks.js';
import type { Span } from './survey.js';

const LARGEST_USUAL_BLOCK = 256 * KIB;

/** Larger blocks are powers of two, or UBI's. */
const LARGEST_ODD_BLOCK = 512 * KIB;

/** The multiples of 4 KiB, such as 12 KiB, of which `size` is a whole partition. */
function dividingSizes(size: number): number[] {
  const sizes: number[] = [];
  const largest = Math.min(LARGEST_ODD_BLOCK, size / MIN_BLOCKS);
  for (let eraseSize = MIN_ERASE_SIZE; eraseSize <= largest; eraseSize += MIN_ERASE_SIZE) {
    if (size % eraseSize === 0) sizes.push(eraseSize);
  }
  return sizes;
}

/** The erase sizes that an image of `size` bytes allows, apart from the multiples of its assumed block. */
export function findOtherEraseSizes(spans: Span[], grid: Grid, size: number): number[] {
  const ubi = UBI_ERASE_SIZES.filter((eraseSize) => size % eraseSize === 0 && size >= MIN_BLOCKS * eraseSize);
  // A length that no power of two explains points to a rarer size.
  const rare = size % grid.blockSize === 0 ? [] : dividingSizes(size);
  const hinted = grid.hinted === undefined ? [] : [grid.hinted];
  const candidates = new Set([...hinted, DATAFLASH_ERASE_SIZE, ...ubi, ...rare]);
  return [...candidates].filter(
    (eraseSize) => eraseSize % grid.blockSize !== 0 && !isCrossed(spans, grid.origin, eraseSize),
  );
}

/** The likeliest erase size of an image that proves only a lower bound. Its nodes end at `dataEnd`. */
export function guessEraseSize(geometry: Jffs2Geometry, size: number, dataEnd: number): number {
  const { blockSize, nand, otherEraseSizes = [] } = geometry;
  const usual = usualEraseSize(nand?.pageSize);
  // Padding a small image fills exactly one block.
  const isOneBlock = isPowerOfTwo(size) && size <= LARGEST_USUAL_BLOCK && (!nand || size >= usual);
  const likeliest = Math.max(blockSize, isOneBlock ? size : usual);
  if (size % likeliest === 0 || isUnpadded({ ...geometry, eraseSize: likeliest }, size, dataEnd))
    return likeliest;
  // A padded image is a whole number of blocks.
  const other = otherEraseSizes.find((eraseSize) => size % eraseSize === 0);
  return other ?? (size % blockSize === 0 ? gcd(likeliest, size) : likeliest);
}

const LARGEST_SMALL_PAGE_BLOCK = 32 * KIB;

/**
 * The page size of NAND that was dumped without its OOB, from the padding that fills its pages. Where several
 * sizes fit, the usual one is taken: flushes that all end on a larger page are as likely to be chance.
 */
export function inferPageSize(spans: Span[], grid: Grid, otherEraseSizes: number[]): number | undefined {
  const blockSize = grid.source === 'assumed' ? undefined : grid.blockSize;
  // Each padding node ends a page, so the page size divides its place, and is larger than the node.
  let largest = LARGEST_PAGE;
  let smallest = SMALLEST_PAGE;
  let endsLog = false;
  for (const [index, { type, start, end }] of spans.entries()) {
    if (type !== NODE_TYPE.padding) continue;
    const place = Math.abs(end - grid.origin);
    const isFollowed = spans[index + 1]?.start === end;
    // This one may end a block of another possible size, and not a page.
    if (isFollowed && otherEraseSizes.some((eraseSize) => place % eraseSize === 0)) continue;
    largest = gcd(largest, place);
    // A page that is flushed holds some data, so it is longer than its padding.
    while (smallest <= end - start) smallest *= 2;
    const endsBlock = blockSize !== undefined && place % blockSize === 0;
    endsLog ||= !isFollowed && !endsBlock;
  }
  // On NOR, padding at most leads up to a node where a block might start; it never ends the log.
  if (largest < SMALLEST_PAGE || (largest >= MIN_ERASE_SIZE && !endsLog)) return undefined;
  const hasSmallBlocks = blockSize !== undefined && blockSize <= LARGEST_SMALL_PAGE_BLOCK;
  return Math.min(largest, Math.max(smallest, hasSmallBlocks ? SMALLEST_PAGE : USUAL_PAGE));
}

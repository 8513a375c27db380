import { type Endian, ERASED, filled } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { alignUp, formatSize, isPowerOfTwo, KIB } from '../../../base/numbers.js';
import type { GeometryOf } from '../../../mtd/chip/device.js';
import type { NandFlash } from '../../../mtd/chip/nand.js';
import type { NorFlash } from '../../../mtd/chip/nor.js';
import { freeOffsets, type PageLayout } from '../../../mtd/chip/page-layout.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import {
  ERASE_SIZE_UNIT,
  LARGEST_PAGE,
  MAGIC,
  MAX_ERASE_SIZE,
  MIN_BLOCKS,
  MIN_ERASE_SIZE,
  NODE_ALIGNMENT,
  NODE_TYPE,
  OOB_MARKER,
  SMALL_DATAFLASH_ERASE_SIZE,
  SMALLEST_PAGE,
} from '../layout.js';

const USUAL_NOR_BLOCK = 64 * KIB;

export type EraseSizeSource = 'given' | 'summaries' | 'clean markers' | 'node boundaries' | 'assumed';

export interface NandShape extends PageLayout {
  /** Where the clean marker sits in the OOB of a block's first page. */
  markerAt?: number;
}

/** How a JFFS2 image sits on its flash. The format has no superblock, so all of this is inferred. */
export interface Jffs2Geometry {
  endian: Endian;
  /** What its nodes start with, by default `MAGIC`. */
  magic?: number;
  /** The size of the blocks that scanning and writing work in. */
  blockSize: number;
  /** The same, unless it is `assumed`: then this is the likeliest size, and `blockSize` the smallest possible. */
  eraseSize: number;
  eraseSizeSource: EraseSizeSource;
  /** With an assumed size: possible sizes that are no multiples of `blockSize`. No node may cross their blocks either. */
  otherEraseSizes?: number[];
  /** The length of the clean marker at the start of each block's data; 0 if there is none. */
  markerSize: number;
  /** OpenWrt's end marker follows the last block. */
  endMarker?: {
    /** From the marker's start to the end of the file, if there is nothing but erased bytes after it. */
    tailLength?: number;
  };
  nand?: NandShape;
  /** What the user stated when opening the image. */
  hints?: GeometryHints;
}

export function knowsEraseSize(geometry: Jffs2Geometry): boolean {
  return geometry.eraseSizeSource !== 'assumed';
}

/** No NAND chip has fewer pages in a block. */
const FEWEST_NAND_PAGES = 32;
const USUAL_NAND_PAGES = 64;
/** An unpadded build may still be filled up to the end of a page. More fill than this is padding to a size. */
const LONGEST_PAGE_FILL = 4 * KIB;

/** Whether an image of `size` data bytes is five or more whole blocks of some erase size that it may have. */
export function couldBePartition(geometry: Jffs2Geometry, size: number): boolean {
  const { blockSize, nand, otherEraseSizes = [] } = geometry;
  const smallest = Math.max(blockSize, FEWEST_NAND_PAGES * (nand?.pageSize ?? 0));
  const possible = knowsEraseSize(geometry) ? [blockSize] : [smallest, ...otherEraseSizes];
  return possible.some((eraseSize) => size % eraseSize === 0 && size >= MIN_BLOCKS * eraseSize);
}

/** Whether the image ends with its last node, at `dataEnd`, and so says nothing of its partition's size. */
export function isUnpadded(geometry: Jffs2Geometry, size: number, dataEnd: number): boolean {
  if (size % geometry.eraseSize === 0 || couldBePartition(geometry, size)) return false;
  const pageSize = geometry.nand?.pageSize ?? NODE_ALIGNMENT;
  // Our own builds add one page, if they would otherwise end with a block.
  if (size <= alignUp(dataEnd, pageSize) + pageSize) return true;
  if (geometry.otherEraseSizes?.some((eraseSize) => size % eraseSize === 0)) return false;
  const fill = size - dataEnd;
  // They also add one to a length that is a power of two. Without OOB, that page may be larger than the one detected.
  const mayBeOnePage =
    geometry.nand?.oobSize === 0 && isPowerOfTwo(fill) && fill <= Math.min(LARGEST_PAGE, dataEnd);
  if (mayBeOnePage && isPowerOfTwo(dataEnd)) return true;
  return size % SMALLEST_PAGE === 0 && fill <= LONGEST_PAGE_FILL;
}

export function usualEraseSize(pageSize?: number): number {
  if (pageSize === undefined) return USUAL_NOR_BLOCK;
  return pageSize * (pageSize <= SMALLEST_PAGE ? FEWEST_NAND_PAGES : USUAL_NAND_PAGES);
}

/** Whether a block of this size is whole pages. On NOR, `pageSize` is `ERASE_SIZE_UNIT`. */
export function suitsPageSize(eraseSize: number, pageSize: number): boolean {
  return (
    eraseSize % pageSize === 0 || (pageSize === ERASE_SIZE_UNIT && eraseSize === SMALL_DATAFLASH_ERASE_SIZE)
  );
}

export function requireValidEraseSize(eraseSize: number, pageSize = ERASE_SIZE_UNIT): void {
  if (eraseSize >= MIN_ERASE_SIZE && eraseSize <= MAX_ERASE_SIZE && suitsPageSize(eraseSize, pageSize))
    return;
  const range = `${formatSize(MIN_ERASE_SIZE)} to ${formatSize(MAX_ERASE_SIZE)}`;
  throw new FlashfsError(
    'usage',
    `--erase-size is ${eraseSize}; it must be a multiple of ${pageSize}, from ${range}`,
  );
}

export function deviceOf({ blockSize, nand }: Jffs2Geometry): GeometryOf<NorFlash | NandFlash> {
  if (!nand) return { kind: 'nor', eraseSize: blockSize };
  return { kind: 'nand', ...nand, pagesPerBlock: blockSize / nand.pageSize };
}

export function oobMarker(endian: Endian): Uint8Array {
  return OOB_MARKER.encode(endian, { magic: MAGIC, type: NODE_TYPE.cleanmarker, totlen: OOB_MARKER.size });
}

/** An OOB with the clean marker in its free bytes from `markerAt` on. Linux cuts a marker that does not fit. */
export function oobWithMarker(layout: PageLayout, markerAt: number, endian: Endian): Uint8Array {
  const marker = oobMarker(endian);
  const free = layout.free ? freeOffsets(layout) : Array.from(marker, (_, index) => markerAt + index);
  const first = Math.max(0, free.indexOf(markerAt));
  const oob = filled(layout.oobSize, ERASED);
  for (const [index, offset] of free.slice(first, first + marker.length).entries())
    oob[offset] = marker[index];
  return oob;
}

import type { Endian } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { formatSize, KIB } from '../../base/numbers.js';
import type { Flash } from '../../mtd/flash.js';
import type { Medium } from '../../mtd/medium.js';
import { NandFlash } from '../../mtd/nand.js';
import { NorFlash } from '../../mtd/nor.js';
import type { EccLayout, PageShape } from '../../mtd/oob.js';
import {
  ERASE_SIZE_UNIT,
  MAGIC,
  MAX_ERASE_SIZE,
  MIN_ERASE_SIZE,
  NODE_TYPE,
  OOB_MARKER,
  SMALLEST_PAGE,
} from './layout.js';

const USUAL_NOR_BLOCK = 64 * KIB;

export type EraseSizeSource = 'given' | 'summaries' | 'clean markers' | 'node boundaries' | 'assumed';

export interface NandShape extends PageShape {
  ecc?: EccLayout;
  badMark?: number;
  /** Where the clean marker sits in the OOB of a block's first page. */
  markerAt?: number;
  /** The OOB holds bytes that we cannot compute, such as a controller's own ECC. */
  foreignOob?: boolean;
}

/** How a JFFS2 image sits on its flash. The format has no superblock, so all of this is inferred. */
export interface Shape {
  endian: Endian;
  /** The size of the blocks that scanning and writing work in. */
  blockSize: number;
  /** The same, unless it is `assumed`: then `blockSize` is only a size that is sure to divide the true one. */
  eraseSize: number;
  eraseSizeSource: EraseSizeSource;
  /** The length of the clean marker at the start of each block's data; 0 if there is none. */
  markerSize: number;
  nand?: NandShape;
}

export function knowsEraseSize(shape: Shape): boolean {
  return shape.eraseSizeSource !== 'assumed';
}

export function usualEraseSize(pageSize?: number): number {
  if (pageSize === undefined) return USUAL_NOR_BLOCK;
  return pageSize * (pageSize <= SMALLEST_PAGE ? 32 : 64);
}

export function requireValidEraseSize(eraseSize: number, pageSize = ERASE_SIZE_UNIT): void {
  if (eraseSize >= MIN_ERASE_SIZE && eraseSize <= MAX_ERASE_SIZE && eraseSize % pageSize === 0) return;
  const range = `${formatSize(MIN_ERASE_SIZE)} to ${formatSize(MAX_ERASE_SIZE)}`;
  throw new FlashfsError(
    'usage',
    `--erase-size is ${eraseSize}; it must be a multiple of ${pageSize}, from ${range}`,
  );
}

export function openFlash(medium: Medium, { blockSize, nand }: Shape): Flash {
  if (!nand) return new NorFlash(medium, blockSize);
  return new NandFlash(medium, { ...nand, pagesPerBlock: blockSize / nand.pageSize });
}

export function oobMarker(endian: Endian): Uint8Array {
  return OOB_MARKER.encode(endian, { magic: MAGIC, type: NODE_TYPE.cleanmarker, totlen: OOB_MARKER.size });
}

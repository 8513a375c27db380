// The description of a NAND page, as plain data.
//
// Offsets follow a raw read in Linux: the page's data comes first, and its OOB (the spare area) after that. Most
// chips store a page in just that order. A controller that interleaves the two only moves bytes about, and `data`
// says how. So no other field, and no file system, has to know of it.
import type { Range } from '../../base/numbers.js';
import type { EccEngineName } from './ecc.js';

export interface PageShape {
  pageSize: number;
  oobSize: number;
}

/** One code, and the bytes that it protects. */
export interface EccStep {
  /** Offsets from the start of the data. Those from `pageSize` on are OOB bytes. */
  covers: readonly Range[];
  /** The OOB offset of each byte of the code. */
  code: readonly number[];
}

export interface PageEcc {
  engine: EccEngineName;
  steps: readonly EccStep[];
}

export interface PageLayout extends PageShape {
  /** Where the data lies in the stored page, if not at its start. The bytes left over, in order, are the OOB. */
  data?: readonly Range[];
  /** The OOB bytes that a file system may read and write. By default, all that hold no code. */
  free?: readonly Range[];
  ecc?: PageEcc;
  /** The OOB byte that marks a bad block, on either of its first two pages. Absent if there is none. */
  badMark?: number;
  /** The OOB holds bytes that we cannot compute, such as a controller's own ECC. */
  foreignOob?: boolean;
}

/** How many of a block's first pages may carry its bad-block mark. */
export const MARKED_PAGES = 2;

/** Chips with pages of this size arrange their OOB in another way than all later ones. */
export const SMALL_PAGE = 512;
const SMALL_PAGE_BAD_MARK = 5;
const SMALL_PAGE_FREE = 8;
const LARGE_PAGE_FREE = 2;

/** The length of a page in the image. */
export function strideOf({ pageSize, oobSize }: PageShape): number {
  return pageSize + oobSize;
}

/** The OOB byte in which the chip's maker marks a bad block. */
export function badMarkOffset(pageSize: number): number {
  return pageSize <= SMALL_PAGE ? SMALL_PAGE_BAD_MARK : 0;
}

/** The maker's place for the mark, unless the OOB is too short for it or a file system's `claimed` bytes take it. */
export function unclaimedBadMark(shape: PageShape, claimed: readonly number[]): number | undefined {
  const offset = badMarkOffset(shape.pageSize);
  return offset < shape.oobSize && !claimed.includes(offset) ? offset : undefined;
}

/** Where Linux lets a file system's own OOB bytes begin. */
export function freeOobOffset(pageSize: number): number {
  return pageSize <= SMALL_PAGE ? SMALL_PAGE_FREE : LARGE_PAGE_FREE;
}

/** The OOB offsets of all the codes, step by step. */
export function codeOffsets(ecc: PageEcc | undefined): number[] {
  return ecc?.steps.flatMap(({ code }) => code) ?? [];
}

// The layout of a NAND page, as plain data.
//
// Offsets follow a raw read in Linux: the page's data comes first, and its OOB (the spare area) after that. Most
// chips store a page in just that order. A controller that interleaves the two only moves bits about, and `data` and
// `swap` say how. So no other field, and no file system, has to know of it. description/ has the same facts with all
// offsets as they are in the dump, which is how people write them down.
//
// Every range counts bytes. One that starts or ends inside a byte has a fraction, in eighths.
import type { Range } from '../../base/numbers.js';
import type { BitOrder } from '../../codecs/ecc/bch.js';
import { bytesTouched, gapsBetween } from './description/ranges.js';

export interface PageShape {
  pageSize: number;
  oobSize: number;
}

/** One code, and the bits that it protects. */
export interface EccStep {
  /** Offsets from the start of the data. Those from `pageSize` on are in the OOB. */
  covers: readonly Range[];
  /** Where the code lies in the OOB. Any room after its last bit is padding, written as zeros before the mask. */
  code: readonly Range[];
}

export interface BchCode {
  engine: 'bch';
  /** The field is GF(2^m). */
  m: number;
  /** How many flipped bits one code corrects. */
  t: number;
  polynomial: number;
  /** XORed into each code: hex digits, or `erased` for the value that makes an erased step valid. */
  mask?: string;
}

export type EccCode = { engine: 'hamming' } | { engine: 'reed-solomon' } | BchCode;
export type PageEcc = EccCode & { steps: readonly EccStep[] };

export interface PageLayout extends PageShape {
  /** The name of the known scheme that this layout is, if any. */
  scheme?: string;
  /** Where the data lies in the stored page, if not at its start. The bits left over, in order, are the OOB. */
  data?: readonly Range[];
  /** Two stored bytes that have to be exchanged before `data` applies. */
  swap?: readonly [number, number];
  /** For fractions of a byte, and for a BCH code. `msb` by default. */
  bitOrder?: BitOrder;
  /** The OOB bytes that a file system may read and write. By default, all that hold no code. */
  free?: readonly Range[];
  ecc?: PageEcc;
  /** The OOB byte that marks a bad block; see bad-marks.ts. Absent if there is none. */
  badMark?: number;
  /** How many bytes the mark has, if more than one. */
  badMarkLength?: number;
  /** The OOB holds bytes that we cannot compute, such as a controller's own ECC. */
  foreignOob?: boolean;
  /** Why a detected layout may not be written, as a clause: the pages fit more than one way to write them. */
  doubt?: string;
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
  return ecc?.steps.flatMap(({ code }) => bytesTouched(code)) ?? [];
}

/** The OOB offsets of the bad-block mark. */
export function markOffsets({ badMark, badMarkLength = 1 }: PageLayout): number[] {
  return badMark === undefined ? [] : bytesTouched([{ start: badMark, end: badMark + badMarkLength }]);
}

/**
 * The OOB offsets of the free bytes, in the order in which a driver fills them with a clean marker or with tags.
 * A layout that does not list them has Linux's: those from `freeOobOffset` on that hold no code.
 */
export function freeOffsets(layout: PageLayout): number[] {
  if (layout.free) return bytesTouched(layout.free);
  const taken = new Set([...codeOffsets(layout.ecc), ...markOffsets(layout)]);
  const start = freeOobOffset(layout.pageSize);
  return bytesTouched([{ start, end: layout.oobSize }]).filter((offset) => !taken.has(offset));
}

/** The OOB offsets that a file system does not get to see. */
export function hiddenOffsets(layout: PageLayout): number[] {
  if (!layout.free) return codeOffsets(layout.ecc);
  const mark = markOffsets(layout);
  return bytesTouched(gapsBetween(layout.free, layout.oobSize)).filter((offset) => !mark.includes(offset));
}

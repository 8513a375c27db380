import type { Endian } from '../../../base/bytes.js';
import type { PageLayout } from '../../../mtd/chip/page-layout.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import { CHUNK_ID_END, LIMITS, MTD_SPARE, TAGS } from '../layout.js';

/** How the tags of one page are stored. */
export interface TagLayout extends PageLayout {
  version: 1 | 2;
  /** Of the object headers. */
  endian: Endian;
  tagsEndian: Endian;
  /** Yaffs can store one byte order on a CPU of the other, and then leaves a few words in the CPU's. */
  cpuEndian: Endian;
  inband: boolean;
  /** Where each byte of the tags, and then of their ECC, lies in the OOB. Empty if they are inband. */
  tagPositions: readonly number[];
  tagsEcc: boolean;
}

/** How a YAFFS image sits on its flash. The format has no superblock, so all of this is inferred. */
export interface Geometry extends TagLayout {
  pagesPerBlock: number;
  /** Otherwise `pagesPerBlock` is only the usual value. */
  knowsBlockSize: boolean;
  /** The user stated the block size. */
  isBlockSizeGiven?: boolean;
  /** What the user stated when opening the image. */
  hints?: GeometryHints;
  /** On NOR flash, the idle bytes after the last page of each block. */
  blockGap?: number;
}

export const USUAL_PAGES_PER_BLOCK = 64;
export const ENDIANS: readonly Endian[] = ['little', 'big'];

export function hasMtdSpare({ version, tagPositions }: TagLayout): boolean {
  return version === 1 && tagPositions[0] === MTD_SPARE.tags[0];
}

/** The bytes of a page that hold file data. */
export function chunkSizeOf({ pageSize, inband }: TagLayout): number {
  return inband ? pageSize - TAGS.size : pageSize;
}

/** What the tags can address. It is more than flashfs itself writes. */
export function largestFileOf(geometry: TagLayout): number {
  return geometry.version === 1 ? LIMITS[1].fileSize : (CHUNK_ID_END - 1) * chunkSizeOf(geometry);
}

export function run(start: number, length: number): number[] {
  // Detection makes thousands of these, and `Array.from` is many times slower.
  const numbers: number[] = [];
  for (let index = 0; index < length; index++) numbers.push(start + index);
  return numbers;
}

/** As `offset:length,...`. */
export function layoutText(positions: readonly number[]): string {
  const starts = positions.flatMap((position, index) =>
    position === positions[index - 1] + 1 ? [] : [index],
  );
  return starts
    .map((start, n) => `${positions[start]}:${(starts[n + 1] ?? positions.length) - start}`)
    .join(',');
}

// What UBIFS knows about each LEB of the main area, and the totals over them that the master node keeps.
import { MIN_WRITE_SIZE } from '../layout.js';
import type { Superblock } from '../structures/superblock.js';

export interface LebProperties {
  /** The erased tail, in whole I/O units. */
  free: number;
  /** Written bytes that no live node uses. */
  dirty: number;
  isIndex: boolean;
}

/** Under the names of the master node's fields. */
export interface LebTotals {
  emptyLebs: number;
  idxLebs: number;
  totalFree: number;
  totalDirty: number;
  /** This and the next two leave out the index's LEBs. */
  totalUsed: number;
  /** Space in pieces too small for any node. */
  totalDead: number;
  /** Space that large nodes may be unable to use. */
  totalDark: number;
}

export const emptyLeb = (lebSize: number): LebProperties => ({ free: lebSize, dirty: 0, isIndex: false });

export function sameProperties(a: LebProperties, b: LebProperties): boolean {
  return a.free === b.free && a.dirty === b.dirty && a.isIndex === b.isIndex;
}

function darkSpace(space: number, watermark: number): number {
  if (space < watermark) return space;
  return Math.min(space - MIN_WRITE_SIZE, watermark);
}

export function totalsOf(
  lebs: Iterable<LebProperties>,
  { lebSize, deadWatermark, darkWatermark }: Superblock,
): LebTotals {
  const totals = {
    emptyLebs: 0,
    idxLebs: 0,
    totalFree: 0,
    totalDirty: 0,
    totalUsed: 0,
    totalDead: 0,
    totalDark: 0,
  };
  for (const { free, dirty, isIndex } of lebs) {
    totals.totalFree += free;
    totals.totalDirty += dirty;
    if (free === lebSize) totals.emptyLebs++;
    if (isIndex) {
      totals.idxLebs++;
      continue;
    }
    const space = free + dirty;
    totals.totalUsed += lebSize - space;
    if (space < deadWatermark) totals.totalDead += space;
    else totals.totalDark += darkSpace(space, darkWatermark);
  }
  return totals;
}

// How a UBI's erase blocks are shared out.
import { sum } from '../../base/numbers.js';
import type { RawFlash } from './geometry.js';
import { BAD_PEBS_PER_1024, OWN_PEBS } from './layout.js';
import type { VolumeRecord } from './volume-table.js';

/** In PEBs. */
export interface UbiSpace {
  total: number;
  /** Bad, corrupt, or kept for an internal volume that we do not know. */
  unusable: number;
  /** What the volumes and UBI itself need. Linux refuses to attach with fewer usable PEBs. */
  needed: number;
  /** Kept back for blocks that go bad. Linux counts from the whole chip, so it may want more. */
  badReserve: number;
  /** Left for new or larger volumes. Negative if the needs and the reserve exceed what there is. */
  available: number;
}

export function spaceOf(
  flash: RawFlash,
  records: readonly VolumeRecord[],
  counts: { total: number; bad: number; unusable: number },
): UbiSpace {
  const { total, bad, unusable } = counts;
  const needed = OWN_PEBS + sum(records, ({ reservedLebs }) => reservedLebs);
  const expectedBad = flash.kind === 'nand' ? Math.ceil((total * BAD_PEBS_PER_1024) / 1024) : 0;
  const badReserve = Math.max(0, expectedBad - bad);
  return { total, unusable, needed, badReserve, available: total - unusable - needed - badReserve };
}

// How a UBI's erase blocks are shared out.
import { sum } from '../../base/numbers.js';
import { BAD_PEBS_PER_1024, FASTMAP_SIZE, OWN_PEBS } from './layout.js';
import type { PebIo } from './peb-io.js';
import type { VolumeRecord } from './volume-table.js';

/** In PEBs. */
export interface UbiSpace {
  total: number;
  /** Bad, corrupt, or kept for an internal volume that we do not know. */
  unusable: number;
  /** What the volumes and UBI itself need. Linux refuses to attach with fewer usable PEBs. */
  needed: number;
  /** Kept back for blocks that go bad. With fewer, Linux warns. */
  badReserve: number;
  /** Left for new or larger volumes. Negative if the needs and the reserve exceed what there is. */
  available: number;
  /** What a kernel with fastmap support needs besides, even where it writes no fastmap. */
  fastmapReserve: number;
  /** What volumes can take and leave every kernel its reserves. It may be negative. */
  spare: number;
}

export interface BlockCounts {
  total: number;
  bad: number;
  unusable: number;
  /** The chip is known to have at least this many blocks. By default, `total`. */
  onChip?: number;
}

/** Linux expects all the bad blocks of the whole chip in each partition. A chip's block count is a power of two. */
function expectedBadBlocks(leastOnChip: number): number {
  const onChip = 2 ** Math.ceil(Math.log2(leastOnChip));
  return Math.ceil((onChip * BAD_PEBS_PER_1024) / 1024);
}

export function spaceOf(
  { flash, lebSize }: Pick<PebIo, 'flash' | 'lebSize'>,
  records: readonly Pick<VolumeRecord, 'reservedLebs'>[],
  { total, bad, unusable, onChip = total }: BlockCounts,
): UbiSpace {
  const needed = OWN_PEBS + sum(records, ({ reservedLebs }) => reservedLebs);
  const expectedBad = flash.kind === 'nand' ? expectedBadBlocks(Math.max(total, onChip)) : 0;
  const badReserve = Math.max(0, expectedBad - bad);
  const available = total - unusable - needed - badReserve;
  // There is room for two, since the old fastmap stays until the new one is written.
  const fastmapReserve = 2 * Math.ceil((FASTMAP_SIZE.fixed + total * FASTMAP_SIZE.perPeb) / lebSize);
  return {
    total,
    unusable,
    needed,
    badReserve,
    available,
    fastmapReserve,
    spare: available - fastmapReserve,
  };
}

/** Whether a kernel with fastmap support attaches it. The reserve for bad blocks gives way, with a warning. */
export function fitsFastmap({ spare, badReserve }: UbiSpace): boolean {
  return spare + badReserve >= 0;
}

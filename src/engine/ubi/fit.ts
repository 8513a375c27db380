// Whether a UBI will attach on a given flash.
import { plural } from '../../base/numbers.js';
import type { FoundUbi } from '../../mtd/ubi/find/find.js';
import { dataOffsetFor } from '../../mtd/ubi/geometry.js';
import type { Ubi } from '../../mtd/ubi/ubi.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { type Chip, type Fit, misfit } from '../../vfs/contract/target.js';

function judgePages({ geometry, sources }: FoundUbi, { isNand, pageSize }: Chip): Finding[] {
  const { flash, vidOffset, dataOffset } = geometry;
  const own = flash.kind === 'nand' ? `NAND with pages of ${flash.pageSize} bytes` : 'NOR';
  const differs = (target: string): Finding[] => [
    misfit('geometry', `the image is made for ${own}, and the target ${target}`),
  ];
  if (isNand !== undefined && isNand !== (flash.kind === 'nand'))
    return differs(`is ${isNand ? 'NAND' : 'NOR'}`);
  if (pageSize === undefined || flash.kind !== 'nand') return [];
  const fits =
    sources.pageSize === 'assumed'
      ? dataOffsetFor(vidOffset, pageSize) === dataOffset
      : pageSize === flash.pageSize;
  return fits ? [] : differs(`has pages of ${pageSize}`);
}

function judgeBlockCount(ubi: Ubi, { blockCount, badBlocks }: Chip): Finding[] {
  if (blockCount === undefined) return [];
  const good = blockCount - (badBlocks?.length ?? ubi.count('bad'));
  const { needed } = ubi.space();
  if (good >= needed) return [];
  return [
    misfit('too-small', `the volumes need ${plural(needed, 'good erase block')}, and the target has ${good}`),
  ];
}

/** UBI's reserves are among the blocks that it needs, so there is no further one. */
export function fitUbi(ubi: Ubi, found: FoundUbi, chip: Chip): Fit {
  return { findings: [...judgePages(found, chip), ...judgeBlockCount(ubi, chip)], reserve: 0 };
}

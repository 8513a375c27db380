import { formatSize, plural, sum } from '../../../base/numbers.js';
import { type Chip, type Fit, misfit } from '../../../vfs/contract/target.js';
import type { Mounted } from '../read/mounted.js';
import { chunkSize, writeReserve } from '../structures/geometry.js';

/** JFFS knows nothing of block boundaries, so only the size of its nodes ties it to an erase size. */
export function fit({ ring }: Mounted, { eraseSize, isNand }: Chip): Fit {
  const oversized = sum(ring.items, (item) =>
    Number(item.kind === 'node' && item.header.dsize > chunkSize(eraseSize)),
  );
  const message = `with erase blocks of ${formatSize(eraseSize)}, Linux ignores ${plural(oversized, 'node')} as too large`;
  const findings = [
    ...(oversized > 0 ? [misfit('erase-size', message)] : []),
    ...(isNand ? [misfit('geometry', 'JFFS works only on NOR flash')] : []),
  ];
  return { findings, reserve: Math.ceil(writeReserve(eraseSize) / eraseSize), judgesEraseSize: true };
}

import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { groupOf } from '../structures/geometry.js';
import { type Group, groupsOf, type Table } from '../structures/group.js';
import { Claims } from './claims.js';

function whyMisplaced(fs: Filesystem, group: Group, { kind, block, count }: Table): string | undefined {
  if (kind === 'superblock') return undefined;
  const reason = fs.whyUnusable(block, count);
  if (reason || has(fs.sb, 'flex_bg')) return reason;
  const isAway = groupOf(fs.sb, block) !== group.index || groupOf(fs.sb, block + count - 1) !== group.index;
  return isAway ? 'a bitmap or inode table lies in another group' : undefined;
}

/** Claims the blocks of all tables, up to the first that cannot lie where its descriptor says. */
export function misplacedTable(
  fs: Filesystem,
  claims: Claims = new Claims(),
): { message: string; block: number } | undefined {
  for (const group of groupsOf(fs)) {
    for (const table of group.tables()) {
      let reason = whyMisplaced(fs, group, table);
      if (
        !reason &&
        (table.count > fs.sb.blocksPerGroup || claims.add(table.block, table.count) !== undefined)
      )
        reason = 'its tables overlap others';
      if (reason) return { message: `in group ${group.index}, ${reason}`, block: group.place.block };
    }
  }
  return undefined;
}

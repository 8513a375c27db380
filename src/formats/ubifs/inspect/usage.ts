// What each LEB holds. In UBI, the engine shows it at its erase block.
import { alignUp, sum } from '../../../base/numbers.js';
import { type BlockUse, blockUse, type Usage } from '../../../vfs/contract/usage.js';
import { LOG_LNUM, MASTER_LNUMS, SUPERBLOCK_LNUM } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import type { Opened } from '../repair/open.js';
import { alignNode } from '../structures/node.js';
import type { Superblock } from '../structures/superblock.js';
import { recordsOfLeb } from './dump.js';
import { States } from './states.js';

function areaOf(lnum: number, sb: Superblock): string {
  if (lnum === SUPERBLOCK_LNUM) return 'superblock';
  if (MASTER_LNUMS.includes(lnum)) return 'master';
  if (lnum >= LOG_LNUM && lnum < sb.lptFirst) return 'log';
  if (lnum < sb.orphFirst) return 'LPT';
  return lnum < sb.mainFirst ? 'orphans' : 'main';
}

function useOfLeb(fs: Filesystem, lnum: number, isBud: boolean, states: States): BlockUse {
  const { sb } = fs;
  const area = areaOf(lnum, sb);
  const records = fs.device.isMapped(lnum) ? [...recordsOfLeb(fs, lnum, states)] : [];
  const last = records.at(-1);
  const end = Math.min(sb.lebSize, alignUp(last ? last.offs + last.length : 0, sb.minIoSize));
  const live = sum(records, ({ live, length }) => (live ? (area === 'LPT' ? length : alignNode(length)) : 0));
  let state = area === 'main' ? 'data' : area;
  if (records.at(0)?.kind === 'index') state = 'index';
  if (area === 'main' && live === 0) state = 'obsolete';
  if (isBud) state = 'journal';
  if (end === 0) state = 'free';
  const newest = records.reduce((most, { fields }) => Math.max(most, Number(fields.sqnum ?? 0)), 0);
  return blockUse(sb.lebSize, live, end - live, state, newest || undefined);
}

export function usage({ fs, mounted }: Opened): Usage {
  const { device, sb } = fs;
  const states = new States(fs, mounted);
  const buds = new Set(mounted?.journal.buds.map(({ lnum }) => lnum));
  const blocks = Array.from({ length: device.lebCount }, (_, lnum) =>
    useOfLeb(fs, lnum, buds.has(lnum), states),
  );
  const areas = blocks.map((_, lnum) => ({
    name: areaOf(lnum, sb),
    start: lnum * sb.lebSize,
    end: (lnum + 1) * sb.lebSize,
  }));
  return { unit: 'LEB', stride: sb.lebSize, blocks, areas };
}

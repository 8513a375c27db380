import type { DumpLegend } from '../../vfs/contract/dump-legend.js';
import { FLAG_NAMES } from './layout.js';

const FLAG_BITS = Object.fromEntries(
  Object.entries(FLAG_NAMES).map(([bit, name]) => [name, 1 << Number(bit)]),
);

export const DUMP_LEGEND: DumpLegend = {
  superblock: { shown: 'inodeCount blockSize bytesUsed flags', flags: { flags: FLAG_BITS } },
  inode: { shown: 'type mode size' },
};

import type { DumpLegend } from '../../../vfs/contract/dump-legend.js';

export const DUMP_LEGEND: DumpLegend = {
  node: { shown: 'ino pino version offset dsize rsize name' },
};

import type { DumpLegend } from '../../../vfs/contract/dump-legend.js';

export const DUMP_LEGEND: DumpLegend = {
  header: { shown: 'object type parent name' },
  data: { shown: 'object chunk bytes' },
  summary: { shown: 'sequence chunk' },
  checkpoint: { shown: 'chunk bytes' },
  'checkpoint-device': { shown: 'sequence erasedBlocks freePages' },
  'checkpoint-object': { shown: 'object type parent' },
};

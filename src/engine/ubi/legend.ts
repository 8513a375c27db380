import { VOLUME_FLAG } from '../../mtd/ubi/layout.js';
import type { DumpLegend } from '../../vfs/contract/dump-legend.js';

export const DUMP_LEGEND: DumpLegend = {
  'ec-header': { shown: 'eraseCount vidOffset dataOffset' },
  'vid-header': { shown: 'volumeId lnum sqnum' },
  'volume-record': { shown: 'volumeId reservedLebs flags name', flags: { flags: VOLUME_FLAG } },
};

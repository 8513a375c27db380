import type { DumpLegend } from '../../../vfs/contract/dump-legend.js';

export const DUMP_LEGEND: DumpLegend = {
  inode: { shown: 'ino version start dsize compr' },
  dirent: { shown: 'pino version ino name' },
  xattr: { shown: 'xid version name' },
  xref: { shown: 'ino xid xseqno' },
  summary: { shown: 'count' },
};

import type { DumpLegend } from '../../../vfs/contract/dump-legend.js';
import { ADVISE, CHECKPOINT_FLAG, FEATURE, INLINE, INODE_FLAG } from '../layout.js';

export const DUMP_LEGEND: DumpLegend = {
  superblock: { shown: 'magic blockCount mainAt features', flags: { features: FEATURE } },
  checkpoint: { shown: 'pack version validBlocks flags', flags: { flags: CHECKPOINT_FLAG } },
  nat: { shown: 'nid ino address' },
  sit: { shown: 'segment log valid' },
  ssa: { shown: 'segment' },
  inode: { shown: 'nid mode size inline', flags: { inline: INLINE, advise: ADVISE, flags: INODE_FLAG } },
  dentry: { shown: 'ino type name' },
};

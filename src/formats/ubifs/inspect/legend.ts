import type { DumpLegend } from '../../../vfs/contract/dump-legend.js';
import { INODE_FLAG, MASTER_FLAG, SUPERBLOCK_FLAG } from '../layout.js';

export const DUMP_LEGEND: DumpLegend = {
  superblock: {
    shown: 'minIoSize lebSize lebCnt maxLebCnt defaultCompr flags',
    flags: { flags: SUPERBLOCK_FLAG },
  },
  master: { shown: 'sqnum cmtNo flags', flags: { flags: MASTER_FLAG } },
  'commit-start': { shown: 'sqnum cmtNo' },
  reference: { shown: 'sqnum lnum offs jhead' },
  orphan: { shown: 'cmtNo inums' },
  index: { shown: 'sqnum level childCnt' },
  inode: { shown: 'sqnum inum size flags', flags: { flags: INODE_FLAG } },
  data: { shown: 'sqnum inum block size comprType' },
  dent: { shown: 'sqnum parent inum name' },
  xent: { shown: 'sqnum parent inum name' },
  truncation: { shown: 'sqnum inum oldSize newSize' },
};

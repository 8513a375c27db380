import type { DumpLegend } from '../../../vfs/contract/dump-legend.js';
import {
  DEFAULT_MOUNT_OPTIONS,
  FEATURES,
  GROUP_FLAG,
  INODE_FLAG,
  STATE,
  SUPERBLOCK_FLAG,
} from '../layout.js';

export const DUMP_LEGEND: DumpLegend = {
  superblock: {
    shown: 'magic blockCount state compat incompat roCompat',
    flags: { ...FEATURES, state: STATE, flags: SUPERBLOCK_FLAG, mountOptions: DEFAULT_MOUNT_OPTIONS },
  },
  group: { shown: 'group freeBlocks freeInodes flags', flags: { flags: GROUP_FLAG } },
  inode: { shown: 'mode size links flags', flags: { flags: INODE_FLAG } },
  transaction: { shown: 'sequence journalBlock blocks' },
  'logged-block': { shown: 'sequence journalBlock target' },
};

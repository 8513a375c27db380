// What a file system holds, and so what a resized one must have room for.
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { mergeRanges } from '../../../base/extent-map.js';
import type { Range } from '../../../base/numbers.js';
import { INO } from '../layout.js';
import { wholeClusters } from '../mkfs/placement.js';
import { inodesInUse } from '../read/inodes-in-use.js';
import { walkMap } from '../read/map.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';

export interface Contents {
  /** The blocks whose bytes are copied, in order and in whole clusters: those of files, directories and xattrs. */
  data: Range[];
  /** The blocks that indirect blocks and extent trees take. */
  mapBlocks: number;
  /** The reserved inodes count too. */
  usedInodes: number;
  highestIno: number;
}

export function survey(fs: Filesystem): Contents {
  const { sb } = fs;
  if ([...walkMap(new Inode(fs, INO.badBlocks))].length > 0)
    throw new FlashfsError('unsupported', 'a file system with a list of bad blocks cannot be resized');
  const data: Range[] = has(sb, 'mmp') ? [wholeClusters(sb, sb.mmpBlock, 1)] : [];
  let mapBlocks = 0;
  let usedInodes = sb.firstIno - 1;
  let highestIno = usedInodes;
  for (const inode of inodesInUse(fs)) {
    if (inode.ino >= sb.firstIno) {
      usedInodes++;
      highestIno = inode.ino;
    }
    if (inode.xattrBlock !== 0) data.push(wholeClusters(sb, inode.xattrBlock, 1));
    for (const item of walkMap(inode)) {
      if (item.kind === 'fault') throw corrupt(`in inode ${inode.ino}, ${item.reason}`);
      if (item.kind === 'index') mapBlocks += sb.clusterBlocks;
      else data.push(wholeClusters(sb, item.block, item.count));
    }
  }
  return { data: mergeRanges(data), mapBlocks, usedInodes, highestIno };
}

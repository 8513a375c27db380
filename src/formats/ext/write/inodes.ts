// The first and the last step in the life of an inode.
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { fullMode, type NewInode } from '../../../vfs/contract/inode.js';
import { INO, INODE, INODE_EXTRA, LE, WORD } from '../layout.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import type { Allocator } from './allocator.js';
import { startMap } from './extents.js';

/** All the fields that we know, or more if the superblock asks for that. */
function extraSizeOf({ sb }: Filesystem): number {
  const asked = has(sb, 'extra_isize') ? Math.max(sb.minExtraSize, sb.wantedExtraSize) : 0;
  const isPossible = asked % WORD.size === 0 && INODE.size + asked <= sb.inodeSize;
  return Math.max(INODE_EXTRA.size - INODE.size, isPossible ? asked : 0);
}

/** An inode with these attributes, and no links or content. */
export function blankInode(fs: Filesystem, ino: number, source: NewInode): Inode {
  const inode = new Inode(fs, ino);
  const { type } = source;
  // A new generation, so that an NFS handle to the inode's previous file does not open this one.
  const generation = (inode.get('generation') + 1) >>> 0;
  const bytes = inode.change().fill(0);
  if (bytes.length >= INODE_EXTRA.size) {
    const fitsIn32Bits = source.ctime === (source.ctime | 0);
    const creationTime = fitsIn32Bits ? source.ctime : 0;
    INODE_EXTRA.write(bytes, LE, { extraSize: extraSizeOf(fs), creationTime });
  }
  inode.set({ mode: fullMode(type, source.mode), generation });
  inode.setAttributes(source);
  // The resize inode has block pointers in any file system.
  if (type === 'dir' || (type === 'file' && ino !== INO.resize)) startMap(inode);
  return inode;
}

/** For an inode with no blocks left. */
export function freeInode(allocator: Allocator, inode: Inode, time: number): void {
  allocator.markInode(inode.ino, inode.type === 'dir', false);
  // A small time would be taken for a link in the orphan list.
  inode.set({ links: 0, dtime: Math.max(time % WORD_RANGE, inode.fs.sb.inodeCount + 1) });
  inode.size = 0;
  inode.space = 0;
}

import { INO } from '../layout.js';
import { testBit } from '../structures/bitmap.js';
import type { Filesystem } from '../structures/filesystem.js';
import { groupsOf } from '../structures/group.js';
import { Inode } from '../structures/inode.js';

/** By the bitmaps, in the order of their numbers. */
export function* inodesInUse(fs: Filesystem): Generator<Inode> {
  for (const group of groupsOf(fs)) {
    const used = group.bitmap('inodeBitmap');
    for (let bit = 0, end = group.initializedInodes; bit < end; bit++) {
      const ino = group.index * fs.sb.inodesPerGroup + bit + 1;
      // These two list blocks that belong to others.
      if (testBit(used, bit) && ino !== INO.badBlocks && ino !== INO.resize) yield new Inode(fs, ino);
    }
  }
}

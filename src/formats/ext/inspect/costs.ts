import { type Costs, firstUses } from '../../../vfs/contract/costs.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import type { Inode } from '../structures/inode.js';
import { mapFile } from './dump.js';

/** The blocks that an inode may share: that of its xattrs, and in Android's images those of its data. */
function* sharableBlocks(inode: Inode): Generator<number> {
  const { sb } = inode.fs;
  if (inode.xattrBlock !== 0) yield inode.xattrBlock;
  if (!has(sb, 'shared_blocks')) return;
  for (const { kind, start, end, offset = 0 } of mapFile(inode)) {
    if (kind !== 'blocks') continue;
    for (let at = 0; at < end - start; at += sb.blockSize) yield (offset + at) / sb.blockSize;
  }
}

/** An inode costs what Linux charges it, except that a shared block counts once. */
export function costs({ sb }: Filesystem, inodeOf: (ino: number) => Inode): Costs {
  const isFirstUse = firstUses<number>();
  return {
    of(ino) {
      const inode = inodeOf(ino);
      let cost = Math.min(inode.space, sb.blockCount * sb.blockSize);
      for (const block of sharableBlocks(inode)) {
        if (cost <= 0) break;
        if (!isFirstUse(block)) cost -= sb.blockSize * sb.clusterBlocks;
      }
      return Math.max(0, cost);
    },
  };
}

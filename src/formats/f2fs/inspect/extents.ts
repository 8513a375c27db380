import type { FileExtent } from '../../../vfs/contract/volume.js';
import type { ReadBudget } from '../../shared/read-budget.js';
import { addressFault } from '../structures/address.js';
import type { Inode } from '../structures/inode.js';
import { addressAt, BlockMap, skipHoles, startsCluster } from '../tree/block-map.js';
import { algorithmOf } from '../tree/cluster.js';
import type { Filesystem } from '../tree/filesystem.js';

/** Where the file's bytes lie. What reads as zeros because it is lost shows as a hole. */
export function mapFile(fs: Filesystem, inode: Inode, budget: ReadBudget): FileExtent[] {
  const { blockSize } = fs.sb;
  const size = inode.get('size');
  if (!inode.hasBlocks) return size > 0 ? [{ start: 0, end: size, kind: 'inline' }] : [];
  const extents: FileExtent[] = [];
  const add = (start: number, end: number, extent: Omit<FileExtent, 'start' | 'end'>): void => {
    const last = extents.at(-1);
    if (start > (last?.end ?? 0)) extents.push({ start: last?.end ?? 0, end: start, kind: 'hole' });
    const isRun =
      last?.kind === 'blocks' &&
      extent.kind === 'blocks' &&
      last.end === start &&
      (last.offset ?? 0) + start - last.start === extent.offset;
    if (isRun) last.end = end;
    else if (end > start) extents.push({ start, end, ...extent });
  };
  const take = budget.startPass(inode.ino);
  const { clusterSize } = inode;
  for (const leaf of new BlockMap(fs, inode).leaves({ broken: () => undefined })) {
    fs.trimCache();
    for (let slot = skipHoles(leaf, 0), count = 1; slot < leaf.count; slot = skipHoles(leaf, slot + count)) {
      const isCluster = startsCluster(leaf, slot, clusterSize);
      count = isCluster ? clusterSize : 1;
      const start = (leaf.first + slot) * blockSize;
      // A cluster's data starts in the slot after its marker.
      const address = addressAt(leaf, isCluster ? slot + 1 : slot);
      if (start >= size || addressFault(fs, address)) continue;
      if (!take(1)) break;
      const end = Math.min(size, start + count * blockSize);
      const offset = address * blockSize;
      add(
        start,
        end,
        isCluster
          ? { kind: 'cluster', offset, fields: { compression: algorithmOf(inode) } }
          : { kind: 'blocks', offset },
      );
    }
  }
  // This adds only the hole at the end, if there is one.
  add(size, size, { kind: 'hole' });
  return extents;
}

import type { FileExtent } from '../../../vfs/contract/volume.js';
import type { ReadBudget } from '../../shared/read-budget.js';
import { ADDRESS } from '../layout.js';
import { addressFault } from '../structures/address.js';
import type { Inode } from '../structures/inode.js';
import { addressAt, BlockMap, skipHoles } from '../tree/block-map.js';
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
      const isCluster =
        addressAt(leaf, slot) === ADDRESS.compressed && clusterSize > 1 && slot % clusterSize === 0;
      count = isCluster ? clusterSize : 1;
      const start = (leaf.first + slot) * blockSize;
      const address = addressAt(leaf, slot + Number(isCluster));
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
  add(size, size, { kind: 'hole' });
  return extents;
}

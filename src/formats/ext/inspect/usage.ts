import { unlessCorrupt } from '../../../base/errors.js';
import { blockUse, type Usage } from '../../../vfs/contract/usage.js';
import { walkMap } from '../read/map.js';
import { testBit } from '../structures/bitmap.js';
import type { Filesystem } from '../structures/filesystem.js';
import { groupStart } from '../structures/geometry.js';
import { groupsWithTables, type Table } from '../structures/group.js';
import { Inode } from '../structures/inode.js';

/** ext has no unit between a block and a group, so it is drawn in this many slices at most. */
const MAX_SLICES = 4096;
const MIN_SLICE_BLOCKS = 64;
const AREA_NAMES: Readonly<Record<Table['kind'], string>> = {
  superblock: 'superblocks and descriptors',
  blockBitmap: 'bitmaps',
  inodeBitmap: 'bitmaps',
  inodeTable: 'inode tables',
};

export function usage(fs: Filesystem): Usage {
  const { blockSize, clusterBlocks, journalIno } = fs.sb;
  const slice = Math.max(
    MIN_SLICE_BLOCKS,
    clusterBlocks,
    2 ** Math.ceil(Math.log2(fs.storedBlocks / MAX_SLICES)),
  );
  const used = new Float64Array(Math.ceil(fs.storedBlocks / slice));
  const areas: Usage['areas'] = [];
  const addArea = (name: string, block: number, count: number): void => {
    if (count > 0) areas.push({ name, start: block * blockSize, end: (block + count) * blockSize });
  };
  unlessCorrupt(() => {
    for (const group of groupsWithTables(fs)) {
      for (const { kind, block, count } of group.tables()) addArea(AREA_NAMES[kind], block, count);
      const base = groupStart(fs.sb, group.index);
      if (base >= fs.storedBlocks) continue;
      const map = group.bitmap('blockBitmap');
      const bits = group.bits('blockBitmap');
      for (let bit = 0; bit < bits; bit++) {
        if (map[bit >> 3] === 0) bit |= 7;
        else if (testBit(map, bit)) used[Math.floor((base + bit * clusterBlocks) / slice)] += clusterBlocks;
      }
    }
    if (journalIno === 0) return;
    for (const item of walkMap(new Inode(fs, journalIno)))
      if (item.kind === 'data') addArea('journal', item.block, item.count);
  });
  const blocks = Array.from(used, (count, index) => {
    const size = Math.min(slice, fs.storedBlocks - index * slice);
    let state = 'partly used';
    if (count === 0) state = 'free';
    else if (count >= size) state = 'full';
    return blockUse(size * blockSize, Math.min(count, size) * blockSize, 0, state);
  });
  return { unit: 'slice', stride: slice * blockSize, blocks, areas };
}

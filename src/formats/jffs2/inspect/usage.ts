import { blockUse, type Usage } from '../../../vfs/contract/usage.js';
import type { Mounted } from '../read/mount.js';
import type { Block } from '../structures/block.js';
import { listOf } from '../write/gc/lists.js';

/** JFFS2 numbers no blocks, so only the times in their nodes order them. */
function newestTime({ items }: Block): number | undefined {
  const times = items.flatMap((item) => {
    if (item.kind === 'inode') return item.ctime;
    return item.kind === 'dirent' ? item.mctime : [];
  });
  return times.length > 0 ? times.reduce((a, b) => Math.max(a, b)) : undefined;
}

export function usage({ flash, model }: Mounted): Usage {
  const stride = flash.imageOffset(flash.eraseSize);
  const blocks = model.blocks.map((block) => {
    const state = listOf(block, block).replace('veryDirty', 'very dirty');
    return blockUse(
      block.size,
      block.isFree ? 0 : block.end - block.deadBytes,
      block.deadBytes,
      state,
      newestTime(block),
    );
  });
  return {
    unit: 'erase block',
    stride,
    blocks,
    areas: [{ name: 'log', start: 0, end: blocks.length * stride }],
  };
}

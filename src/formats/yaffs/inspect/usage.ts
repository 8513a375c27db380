import { blockUse, type Usage } from '../../../vfs/contract/usage.js';
import type { Mounted } from '../read/mounted.js';

export function usage({ chip, geometry, blocks }: Mounted): Usage {
  const { pageSize, pagesPerBlock, version } = geometry;
  const stride = chip.offsetOf(pagesPerBlock);
  const areas: Usage['areas'] = [];
  for (const { index, state } of blocks) {
    const name = state === 'checkpoint' ? 'checkpoint' : 'log';
    const last = areas.at(-1);
    if (last?.name === name) last.end += stride;
    else areas.push({ name, start: index * stride, end: (index + 1) * stride });
  }
  const uses = blocks.map(({ state, chunks, deadPages: dead, sequence }) => {
    const stamp = version === 2 && state === 'used' ? sequence : undefined;
    return blockUse(
      pageSize * pagesPerBlock,
      (chunks.length - dead) * pageSize,
      dead * pageSize,
      state,
      stamp,
    );
  });
  return { unit: 'erase block', stride, blocks: uses, areas };
}

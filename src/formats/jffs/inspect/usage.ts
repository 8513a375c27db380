import { blockUse, type Usage } from '../../../vfs/contract/usage.js';
import type { Mounted } from '../read/mounted.js';
import { logOffset, usedBytes } from '../read/space.js';
import { endOf } from '../structures/items.js';

export function usage(mounted: Mounted): Usage {
  const { flash, ring } = mounted;
  const { eraseSize } = flash;
  const sums = Array.from({ length: flash.blockCount }, () => ({ live: 0, written: 0 }));
  for (const item of ring.items) {
    // A node may span blocks, and its live bytes are shared out among them.
    const share = usedBytes(mounted, [item]) / item.length;
    for (
      let block = flash.blockOf(item.at);
      block * eraseSize < endOf(item) && block < sums.length;
      block++
    ) {
      const part = Math.min(endOf(item), (block + 1) * eraseSize) - Math.max(item.at, block * eraseSize);
      sums[block].written += part;
      sums[block].live += Math.round(part * share);
    }
  }
  const blocks = sums.map(({ live, written }, index) => {
    const place = logOffset(mounted, index * eraseSize);
    if (written === 0) return blockUse(eraseSize, 0, 0, 'free');
    let state = 'used';
    if (place === 0) state = 'head';
    else if (place + eraseSize >= ring.length) state = 'tail';
    return blockUse(eraseSize, live, written - live, state, place);
  });
  const end = ring.head + ring.length;
  const spans = [
    { start: ring.head, end: Math.min(end, flash.size) },
    { start: 0, end: end - flash.size },
  ];
  const areas = spans.filter((span) => span.end > span.start).map((span) => ({ name: 'log', ...span }));
  return { unit: 'erase block', stride: eraseSize, blocks, areas };
}

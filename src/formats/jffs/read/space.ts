import { sum } from '../../../base/numbers.js';
import { contentLength, type Item } from '../structures/items.js';
import type { Mounted } from './mounted.js';

/** How much of these items garbage collection would have to keep. */
export function usedBytes({ model }: Mounted, items: readonly Item[]): number {
  return sum(items, (item) =>
    item.kind === 'node' && model.isLive(item) ? item.length - contentLength(item) + item.liveBytes : 0,
  );
}

export function dirtyBytes(mounted: Mounted): number {
  return mounted.ring.length - usedBytes(mounted, mounted.ring.items);
}

/** How far a place on flash is from the log's oldest byte. */
export function logOffset({ ring, flash }: Mounted, at: number): number {
  return (at - ring.head + flash.size) % flash.size;
}

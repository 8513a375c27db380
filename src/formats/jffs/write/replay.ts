// Settles what a power cut left, so that no later mount has to wonder about it.
import { unfinishedRenames } from '../check/log.js';
import { logOffset } from '../read/space.js';
import type { Item } from '../structures/items.js';
import { DELETION } from './appender.js';
import type { JffsEditor } from './editor.js';

function lastOfHalfErased(items: Item[]): Item | undefined {
  let [last, isWreck]: [Item | undefined, boolean] = [undefined, false];
  for (const item of items) {
    if (item.kind !== 'damage') continue;
    if (item.cause !== 'debris') isWreck = item.cause === 'half-erased';
    if (isWreck) last = item;
  }
  return last;
}

export function replay(editor: JffsEditor): void {
  const { mounted } = editor.volume;
  const { ring, model, flash } = mounted;
  // First, since a torn write is only known for one while it is the last.
  for (const item of ring.items)
    if (item.kind === 'damage' && item.cause === 'torn') editor.log.voidItem(item);
  const wreck = lastOfHalfErased(ring.items);
  if (wreck) editor.room.collect(flash.blockOf(logOffset(mounted, wreck.at)) + 1);
  for (const victim of new Set(unfinishedRenames(mounted).map((node) => node.victim as number)))
    editor.shrink([model.inode(victim), DELETION]);
}

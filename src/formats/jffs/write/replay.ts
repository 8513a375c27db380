// Settles what a power cut left, so that every later mount reads the same tree. A cut can leave three things:
//
// - A torn node. It is marked void, first of all, since it is only recognised while it is the last in the log.
// - A half-erased oldest block. Garbage collection erases it again.
// - A rename whose replaced inode has no deletion node. That node is written, or Linux could give the number to
//   a new file, which the rename would then delete.
import { unfinishedRenames } from '../check/log.js';
import { logOffset } from '../read/space.js';
import type { Item } from '../structures/items.js';
import { DELETION } from './appender.js';
import type { Writer } from './writer.js';

function lastOfHalfErased(items: Item[]): Item | undefined {
  let last: Item | undefined;
  let isHalfErased = false;
  for (const item of items) {
    if (item.kind !== 'damage') continue;
    if (item.cause !== 'debris') isHalfErased = item.cause === 'half-erased';
    if (isHalfErased) last = item;
  }
  return last;
}

export function replay(writer: Writer): void {
  const { mounted } = writer;
  const { ring, model, flash } = mounted;
  for (const item of ring.items)
    if (item.kind === 'damage' && item.cause === 'torn') writer.log.voidItem(item);
  const halfErased = lastOfHalfErased(ring.items);
  if (halfErased) writer.space.collect(flash.blockOf(logOffset(mounted, halfErased.at)) + 1);
  for (const victim of new Set(unfinishedRenames(mounted).map((node) => node.victim as number)))
    writer.appendUsingReserve([model.inode(victim), DELETION]);
}

import { zeros } from '../../../base/bytes.js';
import type { Flash } from '../../../mtd/chip/flash.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import type { Inode } from '../structures/inode.js';
import { dataStart } from '../structures/items.js';

export function* readChunks(flash: Flash, inode: Inode, from = 0, to = inode.size): Generator<Chunk> {
  for (const { start, end, value } of inode.pieces.within(from, to))
    yield { offset: start, bytes: flash.read(dataStart(value.node) + start - value.origin, end - start) };
}

/** A copy of a short span of the file, with zeros for holes. */
export function readSpan(flash: Flash, inode: Inode, start: number, end: number): Uint8Array {
  const span = zeros(end - start);
  for (const { offset, bytes } of readChunks(flash, inode, start, end)) span.set(bytes, offset - start);
  return span;
}

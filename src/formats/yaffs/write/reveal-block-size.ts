import { ID } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { usedBlocks } from '../structures/block.js';
import type { YaffsObject } from '../structures/object.js';
import type { Log } from './log.js';
import type { Pool } from './pool.js';
import type { Records } from './records.js';

/** Whether the places of the blocks in use show how large a block is. */
export function showsBlockSize({ blocks }: Mounted): boolean {
  return usedBlocks(blocks).some(({ index }) => index % 2 === 1);
}

/**
 * A YAFFS2 image shows its block size only in where sequence numbers start. If no odd block is in use, that would
 * be lost, so the root's header is written to one.
 */
export function revealBlockSize(
  mounted: Mounted,
  log: Log,
  pool: Pool,
  records: Records,
  asTool: boolean,
): void {
  const { geometry, blocks, objects } = mounted;
  if (geometry.version === 1 || !geometry.knowsBlockSize || showsBlockSize(mounted)) return;
  const isOddAndFree = ({ index, state }: (typeof blocks)[number]): boolean =>
    index % 2 === 1 && state === 'free';
  if (!pool.growable && !blocks.some(isOddAndFree)) return;
  log.beforeWrite?.();
  log.advance(isOddAndFree);
  records.header(objects.get(ID.root) as YaffsObject, {}, { asTool });
}

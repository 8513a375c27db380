import { gcd } from '../../../base/numbers.js';
import { usedBlocks } from '../block.js';
import { ID } from '../layout.js';
import type { Mounted } from '../mount.js';
import type { YaffsObject } from '../object.js';
import type { Log } from './log.js';
import type { Records } from './records.js';

/**
 * A YAFFS2 image shows its block size only in where sequence numbers start. If no odd block is in use, that would
 * be lost, so the root's header is written to one.
 */
export function revealBlockSize(
  { shape, blocks, objects }: Mounted,
  log: Log,
  records: Records,
  asTool: boolean,
): void {
  if (shape.version === 1 || !shape.knowsBlockSize) return;
  const used = usedBlocks(blocks);
  const isOddAndFree = ({ index, state }: (typeof blocks)[number]): boolean =>
    index % 2 === 1 && state === 'free';
  if (used.reduce((step, { index }) => gcd(step, index), 0) % 2 === 1 || !blocks.some(isOddAndFree)) return;
  log.beforeWrite?.();
  log.advance(isOddAndFree);
  records.header(objects.get(ID.root) as YaffsObject, {}, { asTool });
}

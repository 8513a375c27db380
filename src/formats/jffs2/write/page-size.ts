// Keeps an image's page size detectable after an edit.
//
// In a NAND image without OOB, the page size shows only in the padding that fills a page when the log is flushed. An
// edit may erase all of that padding, and its own flush may by chance end on a multiple of a larger page. The next
// command would then detect the wrong page size.
import { HEADER, NODE_TYPE } from '../layout.js';
import { inferPageSize } from '../probe/guess.js';
import type { Mounted } from '../read/mount.js';
import { encodeBare } from '../structures/encode.js';
import { padded } from '../structures/nodes.js';
import { DELETION_RESERVE } from './gc/reserves.js';
import type { Log } from './log.js';
import type { Pool } from './pool.js';

function detectedPageSize({ model, geometry }: Mounted): number | undefined {
  const spans = model.blocks
    .flatMap(({ items }) => items)
    .map((item) => {
      // Bare zeros have no header, so detection does not see them.
      const isPadding = item.kind === 'padding' && item.length >= HEADER.size;
      const type = isPadding ? NODE_TYPE.padding : 0;
      return { start: item.offset, end: item.offset + padded(item.length), type };
    });
  const grid = { origin: 0, blockSize: geometry.blockSize, source: geometry.eraseSizeSource };
  return inferPageSize(spans, grid, geometry.otherEraseSizes ?? []);
}

/** Ends the log with a page of padding, if that is what it takes to show the page size and there is room for it. */
export function keepPageSizeDetectable(mounted: Mounted, log: Log, pool: Pool): void {
  const { nand, endian } = mounted.geometry;
  if (!nand || nand.oobSize > 0 || detectedPageSize(mounted) === nand.pageSize) return;
  const hasSpareBlock = pool.growable || pool.count > DELETION_RESERVE;
  if (log.room(0) < nand.pageSize && hasSpareBlock) log.advance();
  if (log.room(0) >= nand.pageSize) log.append(encodeBare('padding', nand.pageSize, endian));
}

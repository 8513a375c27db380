import type { NewSize } from '../../../vfs/contract/editor.js';
import type { Report } from '../../../vfs/contract/finding.js';
import { type ResizableFlash, resizeFlash } from '../../shared/resize.js';
import { usedBlocks } from '../structures/block.js';
import { freeBlocksNeeded, MIN_BLOCKS, MIN_BLOCKS_FOR_LINUX } from './gc/reserves.js';
import type { Pool } from './pool.js';
import { revealBlockSize } from './reveal-block-size.js';
import type { Writer } from './writer.js';

export function resize(writer: Writer, pool: Pool, wanted: NewSize, report: Report): void {
  const { volume, log, collector, records } = writer;
  const { mounted } = volume;
  const { geometry, chip, blocks } = mounted;
  const { eraseSize, storedSize } = chip.flash;
  const { pagesPerBlock } = geometry;
  if (wanted === storedSize) return;
  // A partition that is too small for Linux is meant for a driver with a smaller reserve.
  const mayBeForLinux = pool.growable || blocks.length < MIN_BLOCKS || blocks.length >= MIN_BLOCKS_FOR_LINUX;
  const leastBlocks = mayBeForLinux ? MIN_BLOCKS_FOR_LINUX : MIN_BLOCKS;
  // This erases the checkpoint, which lists every block of the device.
  log.beforeWrite?.();
  pool.growable = false;
  const resizable: ResizableFlash = {
    eraseSize,
    isEraseSizeAssumed: !geometry.knowsBlockSize && !geometry.isBlockSizeGiven,
    size: storedSize,
    leastSize: () => Math.max(pool.usedEnd, leastBlocks * eraseSize),
    worksAt(size) {
      const blockCount = size / eraseSize;
      if (blockCount < MIN_BLOCKS || size < pool.usedEnd) return false;
      return pool.freeBlocksAt(size, eraseSize) >= freeBlocksNeeded(mounted, { blockCount, pagesPerBlock });
    },
    compact() {
      // An image as a tool has built it is packed already, and extractors need it to stay in that form.
      const before = blocks.slice(0, pool.usedEnd / eraseSize - 1);
      const hasGaps = before.some(({ state, chunks }) => state !== 'bad' && chunks.length < log.usablePages);
      if (!hasGaps && usedBlocks(blocks).every(({ deadPages }) => deadPages === 0)) return false;
      log.limit = Number.POSITIVE_INFINITY;
      pool.addSpareBlocks();
      collector.compact();
      revealBlockSize(mounted, log, pool, records, false);
      return true;
    },
    setSize(size) {
      pool.resize(size / eraseSize);
      log.limit = size / geometry.pageSize;
    },
  };
  resizeFlash(resizable, wanted, report);
}

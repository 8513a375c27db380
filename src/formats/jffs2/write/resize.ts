import { FlashfsError } from '../../../base/errors.js';
import { gcd, MAX_U32 } from '../../../base/numbers.js';
import type { NewSize } from '../../../vfs/contract/editor.js';
import type { Report } from '../../../vfs/contract/finding.js';
import { type ResizableFlash, resizeFlash } from '../../shared/resize.js';
import { MIN_BLOCKS } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { knowsEraseSize } from '../structures/geometry.js';
import type { Collector } from './gc/collector.js';
import { writeReserve } from './gc/reserves.js';
import type { Log } from './log.js';
import type { Pool } from './pool.js';

interface Writer {
  mounted: Mounted;
  log: Log;
  pool: Pool;
  collector: Collector;
}

export function resize({ mounted, log, pool, collector }: Writer, wanted: NewSize, report: Report): void {
  const { flash, geometry } = mounted;
  if (geometry.endMarker) {
    const reason = "it ends with OpenWrt's end marker, so it takes all of its partition at the first boot";
    throw new FlashfsError('unsupported', `this JFFS2 image has no size to change: ${reason}`);
  }
  // If the erase size is assumed, the image must be whole blocks of both the likeliest and the smallest possible one.
  const eraseSize = (geometry.eraseSize / gcd(geometry.eraseSize, geometry.blockSize)) * geometry.blockSize;
  const endWithWholeBlock = (): void => {
    pool.growable = false;
    log.removeLimit();
  };
  const resizable: ResizableFlash = {
    eraseSize,
    isEraseSizeAssumed: !knowsEraseSize(geometry),
    size: flash.storedSize,
    largestSize: MAX_U32,
    leastSize: () => pool.usedEnd,
    worksAt(size) {
      const count = size / eraseSize;
      const hasReserve = pool.freeBlocksAt(size, eraseSize) > writeReserve(count, eraseSize);
      return count >= MIN_BLOCKS && size >= pool.usedEnd && hasReserve;
    },
    compact() {
      endWithWholeBlock();
      pool.addSpareBlocks();
      collector.compact();
      log.flush();
      return true;
    },
    setSize(size) {
      endWithWholeBlock();
      pool.resize(size / flash.eraseSize);
    },
  };
  resizeFlash(resizable, wanted, report);
}

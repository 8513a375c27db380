import { alignUp, MAX_U32 } from '../../../base/numbers.js';
import type { NewSize } from '../../../vfs/contract/editor.js';
import type { Report } from '../../../vfs/contract/finding.js';
import { type ResizableFlash, resizeFlash } from '../../shared/resize.js';
import { dirtyBytes } from '../read/space.js';
import { writeReserve } from '../structures/geometry.js';
import { setSize } from './open.js';
import { scrub } from './scrub.js';
import type { Writer } from './writer.js';

export function resize(writer: Writer, wanted: NewSize, report: Report): void {
  const { mounted, log } = writer;
  const { flash, geometry, ring } = mounted;
  const { eraseSize } = geometry;
  const resizable: ResizableFlash = {
    eraseSize,
    isEraseSizeAssumed: geometry.eraseSizeSource === 'assumed',
    size: flash.storedSize,
    largestSize: MAX_U32,
    leastSize: () => ring.length,
    worksAt: (size) => size - ring.length >= alignUp(writeReserve(eraseSize), eraseSize),
    compact() {
      if (dirtyBytes(mounted) === 0) return false;
      scrub(writer, false);
      return true;
    },
    setSize: (size) => setSize(mounted, log, size),
  };
  resizeFlash(resizable, wanted, report);
}

// MikroTik keeps YAFFS2 on NOR flash, which has no OOB. Each chunk is followed by its tags, as many such pages as
// fit are put in an erase block, and the rest of the block stays idle. Without those gaps it reads like a NAND dump.

import { concat } from '../../base/bytes.js';
import type { ByteSource } from '../store/source.js';
import type { PageShape } from './page-layout.js';

export interface BlockLayout extends PageShape {
  pagesPerBlock: number;
  /** Idle bytes after each block's pages in the image. Such an image is only read. */
  blockGap?: number;
}

/** Where a page starts in the image. */
export function offsetOfPage(layout: BlockLayout, page: number): number {
  const { pageSize, oobSize, pagesPerBlock, blockGap = 0 } = layout;
  return page * (pageSize + oobSize) + Math.floor(page / pagesPerBlock) * blockGap;
}

/** The pages of `source`, one straight after another. */
export function pagesWithoutGaps(source: ByteSource, layout: BlockLayout): ByteSource {
  const blockLength = offsetOfPage(layout, layout.pagesPerBlock);
  const used = blockLength - (layout.blockGap ?? 0);
  const size = Math.floor(source.size / blockLength) * used + Math.min(source.size % blockLength, used);
  return {
    size,
    read(offset, length) {
      const end = Math.min(size, offset + length);
      const pieces: Uint8Array[] = [];
      for (let at = offset; at < end; ) {
        const count = Math.min(end - at, used - (at % used));
        pieces.push(source.read(Math.floor(at / used) * blockLength + (at % used), count));
        at += count;
      }
      return pieces.length === 1 ? pieces[0] : concat(pieces);
    },
  };
}

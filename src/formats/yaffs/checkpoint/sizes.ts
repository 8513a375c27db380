import { OBJECT_TYPE } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { largestFileOf } from '../structures/geometry.js';
import { hasSamePages } from './verify.js';

/**
 * When `ftruncate` grows a file, Yaffs writes the new size to the checkpoint alone: the header only has how far the
 * data reaches. The device shows the checkpoint's size, so it is taken over for each file whose pages are still the
 * ones that the checkpoint lists. The next edit or repair writes it to a header.
 */
export function adoptCheckpointSizes({ checkpoint, objects, blocks, geometry, chip }: Mounted): void {
  if (!checkpoint) return;
  for (const stated of checkpoint.objects) {
    const file = objects.get(stated.id);
    if (stated.type !== OBJECT_TYPE.file || !file?.headerChunk) continue;
    if (stated.value <= file.header.size || stated.value > largestFileOf(geometry)) continue;
    // A block that was erased and filled again may have another header on the same page.
    const block = Math.floor(file.headerChunk.page / geometry.pagesPerBlock);
    if (checkpoint.blocks[block].sequence !== blocks[block].sequence) continue;
    if (!hasSamePages(stated, file, chip.chunkSize)) continue;
    file.header = { ...file.header, size: stated.value };
    file.hasUnwrittenSize = true;
  }
}

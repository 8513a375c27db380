// An image as mkyaffs2image writes it has one sequence number, and each object once: its header, then all its chunks.
// It suits every block size, and it is all that extractors such as unyaffs can read, so an edit keeps that form.
import { sum } from '../../../base/numbers.js';
import { ID, SEQUENCE } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { chunksInUse, isSound, usedBlocks } from '../structures/block.js';
import { isFromTool } from '../structures/tags.js';

/** Yaffs itself never uses the lowest sequence number, so no block of such a log was opened by a device. */
export function hasToolSequence({ shape, blocks }: Mounted): boolean {
  const used = usedBlocks(blocks);
  return (
    shape.version === 2 && used[0]?.index === 0 && used.every(({ sequence }) => sequence === SEQUENCE.lowest)
  );
}

export function isToolImage(mounted: Mounted): boolean {
  const headers = chunksInUse(mounted.blocks)
    .filter(isSound)
    .filter(({ tags }) => tags.index === 0);
  // The root's header may be there more than once.
  const isAsBuilt = ({ tags, live }: (typeof headers)[number]): boolean =>
    isFromTool(tags, mounted.shape) && (live || tags.id === ID.root);
  return hasToolSequence(mounted) && headers.every(isAsBuilt);
}

/** How many chunks the files leave out as holes. */
export function holePages({ objects, chip }: Mounted): number {
  return sum(objects.values(), ({ header, data }) => Math.ceil(header.size / chip.chunkSize) - data.size);
}

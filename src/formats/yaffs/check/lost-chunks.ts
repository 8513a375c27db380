// Tells chunks that are lost from holes, which have no page either.
import type { Range } from '../../../base/numbers.js';
import { ID } from '../layout.js';
import { blockOf, type Mounted } from '../read/mounted.js';
import { isSound, type SoundChunk } from '../structures/chunk.js';
import type { YaffsObject } from '../structures/object.js';

/** How many pages were written between two chunks, if all of them are gone. Otherwise undefined. */
function absentPagesBetween(mounted: Mounted, before: SoundChunk, after: SoundChunk): number | undefined {
  const { pagesPerBlock } = mounted.geometry;
  const first = blockOf(mounted, before);
  const second = blockOf(mounted, after);
  const next = first.chunks[first.chunks.indexOf(before) + 1];
  if (first === second) return next === after ? after.page - before.page - 1 : undefined;
  const endsBlock = !next || (isSound(next) && next.tags.id === ID.summary);
  if (!endsBlock || second.chunks[0] !== after) return undefined;
  const blocksApart = second.sequence - first.sequence;
  const usablePages = pagesPerBlock - first.summaryPages;
  const count = blocksApart * usablePages + (after.page % pagesPerBlock) - (before.page % pagesPerBlock) - 1;
  const isBetween = ({ sequence }: { sequence: number }): boolean =>
    sequence > first.sequence && sequence < second.sequence;
  // A block that was closed early has lost nothing.
  const isFull = (before.page % pagesPerBlock) + 1 === usablePages;
  return isFull && !mounted.blocks.some(isBetween) ? count : undefined;
}

/**
 * The bytes that a YAFFS2 file has lost with an erased page or block. A file that is written in order has its chunks
 * in consecutive pages. So if chunks 4 and 7 have exactly two pages between them, and those are gone, 5 and 6 are no hole.
 */
export function lostInSequence(mounted: Mounted, { data, header }: YaffsObject): Range[] {
  const { chunkSize } = mounted.chip;
  if (mounted.geometry.version === 1 || data.size >= Math.ceil(header.size / chunkSize)) return [];
  const chunks = [...data.values()];
  return chunks.slice(1).flatMap((after, position) => {
    const before = chunks[position];
    const lacking = after.tags.index - before.tags.index - 1;
    const isLost =
      lacking > 0 &&
      before.tags.bytes === chunkSize &&
      absentPagesBetween(mounted, before, after) === lacking;
    return isLost ? [{ start: before.tags.index * chunkSize, end: (after.tags.index - 1) * chunkSize }] : [];
  });
}

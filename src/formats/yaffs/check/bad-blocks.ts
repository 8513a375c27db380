// Finds the blocks whose bad-block mark hides current data. One flipped bit is enough to make such a mark.
//
// Yaffs copies a block's live pages before it retires the block, so a true mark hides only dead pages. The objects are
// scanned again with the marked blocks included, to see whether a file would use one of their pages. That alone is no
// proof: a retired block is never erased, so it can outlast the record that deleted one of its objects. Where that may
// have happened, the finding is a warning, or a note if the block looks collected.
import { scanObjects } from '../read/mount.js';
import { blockOf, chunksOf, type Mounted } from '../read/mounted.js';
import { scanBadBlock } from '../read/scan.js';
import { type Block, usedBlocks } from '../structures/block.js';
import { isSound, type SoundChunk } from '../structures/chunk.js';
import { isLogSequence } from '../structures/tags.js';
import type { Inspection } from './inspection.js';

/** The marked blocks that were once part of a log, as they would read without the mark. */
function markedLogBlocks({ blocks, chip }: Mounted): Block[] {
  return blocks
    .filter(({ state }) => state === 'bad')
    .map(({ index }) => scanBadBlock(chip, index))
    .filter(
      ({ chunks, sequence }) =>
        chunks.some(isSound) && (chip.geometry.version === 1 || isLogSequence(sequence)),
    );
}

/** The chunk that the mounted tree has in this one's place. */
function counterpart({ objects }: Mounted, { tags }: SoundChunk): SoundChunk | undefined {
  const object = objects.get(tags.id);
  return tags.index === 0 ? object?.headerChunk : object?.data.get(tags.index);
}

/**
 * Whether the tree has another copy of one of its pages. In YAFFS2 that is only a hint. In YAFFS1 it is proof, since a
 * page that is replaced gets a deletion mark unless its block is being collected.
 */
function wasCollected(mounted: Mounted, { chunks }: Block): boolean {
  return chunks.some((chunk) => isSound(chunk) && !chunk.tags.deleted && counterpart(mounted, chunk));
}

/** Whether every block that was opened after this one is still there, and so every later deletion record is. */
function isLogWholeAfter(block: Block, log: Block[]): boolean {
  const later = [...new Set(log.map(({ sequence }) => sequence))].filter((each) => each > block.sequence);
  return later.every((sequence) => sequence <= block.sequence + later.length);
}

/** Whether the tree has the chunk's object in an older state than the chunk, which no deletion can explain. */
function isNewerThanTree(mounted: Mounted, chunk: SoundChunk, { sequence }: Block): boolean {
  const object = mounted.objects.get(chunk.tags.id);
  if (!object) return false;
  const shown = counterpart(mounted, chunk) ?? object.headerChunk;
  return !shown || blockOf(mounted, shown).sequence <= sequence;
}

/** Whether this is the header of an object whose data or children are in the tree without one. */
function isMissingHeader({ objects, linkProblems }: Mounted, { tags }: SoundChunk): boolean {
  const object = objects.get(tags.id);
  return tags.index === 0 && object !== undefined && linkProblems.get(object) === 'no-header';
}

function isCertainLoss(mounted: Mounted, block: Block, missed: SoundChunk[], log: Block[]): boolean {
  if (mounted.geometry.version === 1) {
    // YAFFS1 keeps no order and no deletion records. But a log with no deleted page shows no sign of any deletion.
    const hasDeletions = log.some(({ chunks }) => chunks.some(({ tags }) => tags?.deleted));
    return !hasDeletions || missed.some((chunk) => isMissingHeader(mounted, chunk));
  }
  // A block from far ahead of the log was retired by an earlier file system on the same chip.
  const isAhead = log.every(({ sequence }) => sequence < block.sequence - 1 || sequence === block.sequence);
  if (isAhead && log.some(({ sequence }) => sequence < block.sequence)) return false;
  return isLogWholeAfter(block, log) || missed.some((chunk) => isNewerThanTree(mounted, chunk, block));
}

function checkMarkedBlocks(inspection: Inspection): void {
  const { mounted } = inspection;
  const { chip, geometry } = mounted;
  // If nothing else was read, `only-bad-blocks` says it all.
  if (mounted.blocks.every(({ chunks }) => chunks.length === 0)) return;
  const marked = markedLogBlocks(mounted).filter(
    (block) => geometry.version === 2 || !wasCollected(mounted, block),
  );
  if (marked.length === 0) return;
  const log = [...usedBlocks(mounted.blocks), ...marked];
  const objects = [...scanObjects(chip, log).values()].filter((object) => !object.isDeleted);
  const current = new Set(objects.flatMap(chunksOf));
  for (const block of marked) {
    const missed = block.chunks.filter(isSound).filter((chunk) => current.has(chunk));
    if (missed.length === 0) continue;
    const details = {
      page: block.index * geometry.pagesPerBlock,
      ids: new Set(missed.map(({ tags }) => tags.id)),
    };
    if (isCertainLoss(mounted, block, missed, log)) {
      const message = 'a block is marked bad, so Yaffs ignores the current data in it';
      inspection.report('error', 'hidden-nodes', message, details);
    } else {
      const message =
        'a block that is marked bad holds the only copy of some data, which may have been deleted since';
      inspection.report(wasCollected(mounted, block) ? 'note' : 'warning', 'hidden-nodes', message, details);
    }
  }
}

export function checkBadBlocks(inspection: Inspection): void {
  inspection.mounted.chip.flash.readingBadBlocks(() => checkMarkedBlocks(inspection));
}

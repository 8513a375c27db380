// Readies a mounted image for writing: refuses what is unsafe, sets its size, and finds the write position.

import type { EditorOptions } from '../../../vfs/contract/editor.js';
import { cannotBeChanged, MISPLACED_BLOCKS } from '../../shared/refusal.js';
import { eraseCheckpoint } from '../checkpoint/write.js';
import type { Mounted } from '../read/mounted.js';
import { hasToolSequence } from '../read/mounted.js';
import { type Block, byAge, chunksInUse, usedBlocks } from '../structures/block.js';
import { isSound } from '../structures/chunk.js';
import { isUnpadded } from './block-size.js';
import { Log } from './log.js';
import { Pool } from './pool.js';

/** Beyond a few pages, sequence numbers that change inside blocks mean a wrong block size and not damage. */
const STRAY_PAGES = 4;

function requireWritable({ geometry, blocks }: Mounted): void {
  if (geometry.foreignOob) {
    const reason = 'its OOB holds an ECC other than the Hamming code, which flashfs cannot compute';
    throw cannotBeChanged('YAFFS', `${reason}; rebuild it with mkfs, and let nandwrite add the ECC`);
  }
  const strays = chunksInUse(blocks).filter(({ flaw }) => flaw === 'wrong-sequence');
  if (strays.length > STRAY_PAGES) throw cannotBeChanged('YAFFS', MISPLACED_BLOCKS);
}

function resize(mounted: Mounted, pool: Pool, size: number): void {
  const count = pool.blockCountFor(size);
  if (size === mounted.chip.flash.storedSize) return;
  eraseCheckpoint(mounted, pool);
  pool.resize(count);
}

/** Only the newest block may go on, and only if its remaining pages are untouched. */
function blockToResume({ blocks, geometry, chip }: Mounted): Block | undefined {
  const used = usedBlocks(blocks).sort(byAge);
  const isOpen = (block: Block): boolean =>
    block.chunks.every(isSound) &&
    block.chunks.length < geometry.pagesPerBlock &&
    chip.flash.nextPage(block.index) === block.chunks.length;
  if (geometry.version === 1) return used.findLast(isOpen);
  const previous = used.at(-2);
  const newest = used.at(-1);
  // Yaffs keeps a shrink header for older blocks by their numbers, so it must not share its number with one.
  const isAlone = !geometry.knowsBlockSize || previous?.sequence !== newest?.sequence;
  return newest && isAlone && newest.summaryPages === 0 && isOpen(newest) ? newest : undefined;
}

export function openLog(mounted: Mounted, options: EditorOptions): { log: Log; pool: Pool } {
  const { chip, blocks, geometry } = mounted;
  requireWritable(mounted);
  const pool = new Pool(mounted, options.size === undefined && options.resizable && isUnpadded(mounted));
  const resumed = blockToResume(mounted);
  const newest = resumed ?? usedBlocks(blocks).sort(byAge).at(-1);
  pool.restock(newest?.index ?? -1);
  if (options.size !== undefined) resize(mounted, pool, options.size);
  // Summaries that an image tool wrote for an assumed block size are harmless on any other.
  const maySummarize = geometry.knowsBlockSize || hasToolSequence(mounted);
  const log = new Log(mounted, pool, maySummarize && blocks.some(({ summaryPages }) => summaryPages > 0));
  log.current = resumed;
  if (!pool.growable) log.limit = Math.floor(chip.flash.storedSize / geometry.pageSize);
  log.beforeWrite = () => {
    log.beforeWrite = undefined;
    eraseCheckpoint(mounted, pool);
    // Blocks that share a sequence number must be filled in the order of their places.
    if (!geometry.knowsBlockSize) pool.restock(log.lastBlock());
  };
  return { log, pool };
}

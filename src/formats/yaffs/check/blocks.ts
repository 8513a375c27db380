// What is wrong on the flash itself: tags, ECC, summaries, and blocks that Yaffs passes over.

import { hex, plural } from '../../../base/numbers.js';
import { Corrections } from '../../shared/corrections.js';
import { foreignBlocks } from '../../shared/neighbours.js';
import { scanObjects } from '../read/mount.js';
import { blockOf, chunksOf } from '../read/mounted.js';
import { isForeign } from '../read/neighbours.js';
import { type Block, hasOverflowingSequences, usedBlocks } from '../structures/block.js';
import { type Chunk, type Flaw, isSound } from '../structures/chunk.js';
import { isLogSequence } from '../structures/tags.js';
import type { Inspection } from './inspection.js';

const FLAWS: Readonly<Record<Exclude<Flaw, 'torn'>, string>> = {
  'no-tags': 'a page between used pages has data but no tags',
  'tags-ecc': "a page's tags have more flipped bits than their ECC can correct",
  'bad-tags': "a page's tags have impossible values",
  'wrong-sequence': "a page's sequence number differs from its block's; is the --erase-size right?",
  'bad-header': 'an object header is unreadable, impossible, or inconsistent with its tags',
};

function checkChunk(inspection: Inspection, chunk: Chunk): void {
  const { flaw, tags, page } = chunk;
  if (tags?.deleted) return;
  if (flaw === 'torn') {
    inspection.report(
      'note',
      'torn-write',
      'a page was only partly written, probably because of a power cut, and is ignored',
      { page },
    );
  } else if (flaw)
    inspection.report('error', flaw, `${FLAWS[flaw]}, so it is ignored`, inspection.placeOf(chunk));
  else if (tags?.ecc === 'failed') {
    inspection.report(
      'error',
      'tags-ecc',
      "a page's tags are unreadable; the block's summary is used instead",
      inspection.placeOf(chunk),
    );
  } else if (tags?.ecc === 'corrected') {
    inspection.report('note', 'ecc-corrected', 'ECC corrected a flipped bit in the tags', { page });
  }
}

/**
 * A block whose first page is unused is normally what a cut erase leaves, and then it holds only dead pages. To make
 * sure, the objects are scanned again with those blocks included. If a file would use one of their pages, data is lost.
 */
function checkHiddenBlocks(inspection: Inspection, blocks: Block[]): void {
  const { mounted } = inspection;
  const { chip } = mounted;
  const hidden = blocks.filter(({ state }) => state === 'hidden');
  const missed = new Map(hidden.map((block) => [block, new Set<number>()]));
  if (hidden.some(({ chunks }) => chunks.some(isSound))) {
    const wasLog = ({ sequence }: Block): boolean => chip.geometry.version === 1 || isLogSequence(sequence);
    const all = blocks.filter(
      (block) => block.state === 'used' || (block.state === 'hidden' && wasLog(block)),
    );
    for (const object of scanObjects(chip, all).values()) {
      for (const chunk of object.isDeleted ? [] : chunksOf(object))
        missed.get(blockOf(mounted, chunk))?.add(object.id);
    }
  }
  for (const [block, ids] of missed) {
    const { page } = block.chunks[0];
    if (ids.size > 0) {
      inspection.report(
        'error',
        'hidden-nodes',
        'a block starts with an unused page, so Yaffs ignores the current data in it',
        { page, ids },
      );
    } else
      inspection.report(
        'note',
        'half-erased-block',
        'a block is only partly erased or only partly started, and is ignored',
        { page },
      );
  }
}

/** Yaffs fills a block in order, so an erased page between two used ones has lost what it held. */
function checkGaps(inspection: Inspection, { runs }: Block): void {
  const gap = runs.findIndex(({ page }, index) => index > 0 && page !== runs[index - 1].lastPage + 1);
  if (gap < 0) return;
  const effect = inspection.mounted.geometry.version === 1 ? ', so Yaffs ignores the rest of the block' : '';
  const severity = effect ? 'error' : 'warning';
  inspection.report(severity, 'erased-page', `a page between used pages is erased${effect}`, {
    page: runs[gap - 1].lastPage + 1,
  });
}

/** One finding for each run of blocks that hold other data. */
function checkForeignBlocks(inspection: Inspection, foreign: Set<Block>): void {
  const { blocks, chip, geometry } = inspection.mounted;
  for (const { index } of foreign) {
    if (foreign.has(blocks[index - 1])) continue;
    let count = 1;
    while (foreign.has(blocks[index + count])) count++;
    const message = `nothing of this file system is in ${plural(count, 'block')} of other data, which may be destroyed or belong to another partition`;
    inspection.findings.push(foreignBlocks(message, chip.offsetOf(index * geometry.pagesPerBlock)));
  }
}

export function checkBlocks(inspection: Inspection): void {
  const { blocks, chip } = inspection.mounted;
  const foreign = new Set(blocks.filter((block) => isForeign(chip, block)));
  const own = blocks.filter((block) => !foreign.has(block));
  checkForeignBlocks(inspection, foreign);
  for (const block of own) {
    if (block.state === 'used') {
      for (const run of block.runs)
        if (!run.hasCleanTags) for (const chunk of run.split()) checkChunk(inspection, chunk);
      checkGaps(inspection, block);
      if (block.disputed.length > 0) {
        const details = { page: block.chunks.at(-1)?.page, ids: block.disputed };
        inspection.report(
          'error',
          'summary-mismatch',
          'a summary disagrees with the tags of its block',
          details,
        );
      }
    } else if (block.state === 'ignored') {
      const message = `a block has the impossible sequence number ${hex(block.sequence)}, so Yaffs ignores its ${plural(block.chunks.length, 'page')}`;
      const ids = block.chunks.flatMap(({ tags }) => tags?.id ?? []);
      inspection.report('error', 'bad-sequence', message, { page: block.chunks[0].page, ids });
    }
  }
  if (hasOverflowingSequences(inspection.mounted.blocks))
    inspection.report(
      'error',
      'bad-sequence',
      'sequence numbers lie so far apart that Yaffs would misorder the blocks',
    );
  checkHiddenBlocks(inspection, own);
}

function checkEcc(inspection: Inspection, { index, runs }: Block, corrections: Corrections): void {
  const { mounted, volume } = inspection;
  mounted.chip.flash.forEachPage(index, 'corrected', ({ state, correction }, page) => {
    if (state === 'clean') return;
    const run = runs.findLast((each) => each.page <= page);
    if (!run || page > run.lastPage || !isSound(run)) return;
    if (state === 'corrected') {
      corrections.add(page, correction.correctedBits);
      return;
    }
    const chunk = run.split()[page - run.page];
    const message = 'a page that no file depends on has more flipped bits than its ECC can correct';
    if (chunk.live) volume.uncorrectable.add(chunk);
    else inspection.report('warning', 'ecc-failed', message, { page });
  });
}

/** Reads every page in use. */
export function checkPages(inspection: Inspection): void {
  const { mounted } = inspection;
  const corrections = new Corrections();
  for (const block of usedBlocks(mounted.blocks)) {
    if (mounted.geometry.ecc) checkEcc(inspection, block, corrections);
    const { lastPage: page, flaw } = block.runs[block.runs.length - 1];
    // A summary of several pages that a power cut stopped is no fault.
    if (block.hasBadSummary && (page + 1) % mounted.geometry.pagesPerBlock === 0 && !flaw) {
      inspection.report(
        'warning',
        'bad-summary',
        'a summary fails its checksum, so Yaffs reads the tags instead',
        { page },
      );
    }
  }
  if (corrections.pages > 0)
    inspection.report('note', 'ecc-corrected', corrections.message, { page: corrections.first });
}

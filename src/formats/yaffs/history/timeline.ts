// Puts the pages in the order of their writing, and notes where others may have been lost between them.

import { addTo } from '../../shared/groups.js';
import { ID, SEQUENCE } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { hasToolSequence } from '../read/mounted.js';
import { peekHeader } from '../read/read-header.js';
import { type Block, byAge, usedBlocks } from '../structures/block.js';
import { isSound, type SoundChunk } from '../structures/chunk.js';
import { run } from '../structures/geometry.js';
import type { Header } from '../structures/header.js';
import { isLogSequence } from '../structures/tags.js';
import { type Entry, isRemoval, type Timeline } from './entry.js';
import { isFirstPass } from './first-pass.js';

/** A bad block that was never in the log, and so hides none of it. */
function wasSkipped({ chip, geometry }: Mounted, { state, index }: Block): boolean {
  if (state !== 'bad') return false;
  return run(index * geometry.pagesPerBlock, geometry.pagesPerBlock).every((page) => {
    const tags = chip.codec.decode(chip.flash.readRawPage(page));
    if (!tags) return true;
    return geometry.version === 2 ? !isLogSequence(tags.sequence) : tags.ecc !== 'ok' || tags.id === 0;
  });
}

function areNeighbours(mounted: Mounted, before: number, after: number): boolean {
  for (let index = before + 1; index < after; index++)
    if (!wasSkipped(mounted, mounted.blocks[index])) return false;
  return before < after;
}

/** Whether `block` was opened right after `previous`, or first of all. For YAFFS1 it is only a candidate. */
function follows(mounted: Mounted, previous: Block | undefined, block: Block): boolean {
  const { geometry, chip } = mounted;
  if (geometry.version === 1) return areNeighbours(mounted, previous?.index ?? -1, block.index);
  if (!previous) return block.sequence === SEQUENCE.lowest && areNeighbours(mounted, -1, block.index);
  const step = block.sequence - previous.sequence;
  // An edit that knows no block size skips numbers and blocks, and erases nothing.
  if (step === SEQUENCE.toolStep && hasToolSequence(mounted)) return true;
  const isCutShort = (previous.index + 1) * chip.flash.eraseSize > chip.flash.storedSize;
  if (step > 1 || isCutShort) return false;
  // An image tool gives all its blocks the lowest number, so only their places show that one is gone.
  const mayShare = step === 0 || previous.sequence === SEQUENCE.lowest;
  return !mayShare || areNeighbours(mounted, previous.index, block.index);
}

/** The header in a chunk. To save memory, it is the mount's own object wherever that is equal. */
function sharedHeader({ chip, objects }: Mounted, chunk: SoundChunk): Header | undefined {
  // An old header's flaw must not change what the mount reports.
  const header = peekHeader(chip, chunk);
  const current = objects.get(chunk.id)?.header;
  if (!header || !current) return header;
  const fields = Object.keys(header) as (keyof Header)[];
  return fields.every((field) => header[field] === current[field]) ? current : header;
}

interface Pages {
  entries: Entry[];
  /** The number of entries before the last sign of damage. */
  damagedAt: number;
}

/** The ids that have a dead page, or no place in the tree. Any other object has only its present version. */
function idsWithPast({ blocks, objects }: Mounted): Set<number> {
  const ids = new Set<number>();
  for (const block of usedBlocks(blocks))
    for (const run of block.runs)
      if (!(run.singles?.every(({ live }) => live) ?? run.live) || !objects.has(run.id)) ids.add(run.id);
  return ids;
}

function readPages(mounted: Mounted): Pages {
  const { geometry, blocks } = mounted;
  const pages: Pages = { entries: [], damagedAt: 0 };
  const { entries } = pages;
  const withPast = idsWithPast(mounted);
  // Directories give the paths, and YAFFS1 needs every page to tell the order of its blocks.
  const isNeeded = ({ id }: SoundChunk): boolean =>
    geometry.version === 1 || withPast.has(id) || mounted.objects.get(id)?.type === 'dir';
  let stretch = 0;
  const damage = (): void => {
    stretch++;
    pages.damagedAt = entries.length;
  };
  const add = (chunk: SoundChunk): void => {
    const isHeader = chunk.index === 0;
    const header: Header | undefined = isHeader ? sharedHeader(mounted, chunk) : undefined;
    if (isHeader && !header) damage();
    else
      entries.push({
        chunk,
        header,
        at: entries.length,
        stretch,
        isFinal: chunk.live,
        isNeverReplaced: false,
      });
  };
  let previous: Block | undefined;
  for (const block of usedBlocks(blocks).sort(byAge)) {
    if (!follows(mounted, previous, block)) stretch++;
    let next = block.index * geometry.pagesPerBlock;
    for (const chunk of block.runs) {
      if (chunk.page !== next || (chunk.flaw && chunk.flaw !== 'torn')) damage();
      if (isSound(chunk) && chunk.id !== ID.summary && isNeeded(chunk)) chunk.split().forEach(add);
      next = chunk.lastPage + 1;
    }
    previous = block;
  }
  if (blocks.some(({ state }) => state === 'ignored')) damage();
  return pages;
}

/** For YAFFS1 blocks of unknown order: each becomes a stretch of its own, and none is stretch 0. */
function separateBlocks({ geometry, deleted }: Mounted, entries: Entry[]): void {
  const unmarked = new Set(deleted.flatMap(({ data }) => [...data.values()]));
  for (const entry of entries) {
    entry.stretch += 1 + Math.floor(entry.chunk.page / geometry.pagesPerBlock);
    entry.isFinal ||= unmarked.has(entry.chunk);
  }
}

/** Sorts one object's stretches by the times in their headers. No content depends on this guess. */
function inLikelyOrder(entries: Entry[]): Entry[] {
  const ranks = new Map<number, number>();
  for (const entry of entries)
    ranks.set(entry.stretch, Math.max(rankOf(entry), ranks.get(entry.stretch) ?? 0));
  const stretchRank = ({ stretch }: Entry): number => ranks.get(stretch) as number;
  return entries.toSorted((a, b) => stretchRank(a) - stretchRank(b) || a.at - b.at);
}

/** The header in use comes last, and a removal comes after the other headers of its second. */
function rankOf(entry: Entry): number {
  const { header, chunk } = entry;
  if (!header) return 0;
  if (!chunk.tags.deleted) return Number.MAX_VALUE;
  return Math.max(header.mtime, header.ctime) + (isRemoval(entry) ? 0.5 : 0);
}

export function readTimeline(mounted: Mounted): Timeline {
  const { entries, damagedAt } = readPages(mounted);
  const isOrdered = mounted.geometry.version === 2 || isFirstPass(mounted, entries);
  if (!isOrdered) separateBlocks(mounted, entries);
  const byId = new Map<number, Entry[]>();
  for (const entry of entries) {
    // A page may be live only because its successor is unreadable.
    entry.isNeverReplaced = isOrdered && entry.isFinal && entry.at >= damagedAt;
    addTo(byId, entry.chunk.id, entry);
  }
  if (!isOrdered) for (const [id, own] of byId) byId.set(id, inLikelyOrder(own));
  return { byId, isOrdered };
}

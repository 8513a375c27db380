// Block summaries. The last pages of a full YAFFS2 block may repeat the tags of all the others, so that a scan reads
// one page where it would read a block's. We read all the tags anyway, and compare the two.
import { concat } from '../../../base/bytes.js';
import {
  FIRST_BLOCK,
  ID,
  SUMMARY,
  SUMMARY_ENTRY_AT,
  SUMMARY_ENTRY_SIZE,
  SUMMARY_VERSION,
  TAGS,
} from '../layout.js';
import type { Block } from './block.js';
import type { Chip } from './chip.js';
import { isSound } from './chunk.js';
import { chunkSizeOf, type Geometry } from './geometry.js';
import { hasSoundFields, sameTags, type Tags } from './tags.js';
import { packTags, unpackTags } from './tags2.js';

export function summaryPageCount(geometry: Geometry): number {
  const chunkSize = chunkSizeOf(geometry);
  return Math.floor(
    (SUMMARY_ENTRY_SIZE * geometry.pagesPerBlock + chunkSize - 1) / (chunkSize - SUMMARY.size),
  );
}

function byteSum(bytes: Uint8Array): number {
  let total = 0;
  for (let index = 0; index < bytes.length; index++) total += bytes[index];
  return total;
}

/** The chunks of the summary for a block whose other pages are all written. */
export function encodeSummary(block: Block, geometry: Geometry): Uint8Array[] {
  const payload = new Uint8Array(SUMMARY_ENTRY_SIZE * (geometry.pagesPerBlock - summaryPageCount(geometry)));
  for (const { page, tags } of block.chunks.filter(isSound)) {
    payload.set(
      packTags(tags, geometry).subarray(SUMMARY_ENTRY_AT),
      (page % geometry.pagesPerBlock) * SUMMARY_ENTRY_SIZE,
    );
  }
  const fields = { version: SUMMARY_VERSION, block: block.index + FIRST_BLOCK, sequence: block.sequence };
  const header = SUMMARY.encode(geometry.cpuEndian, { ...fields, sum: byteSum(payload) });
  const room = chunkSizeOf(geometry) - SUMMARY.size;
  const count = Math.ceil(payload.length / room);
  return Array.from({ length: count }, (_, n) =>
    concat([header, payload.subarray(n * room, (n + 1) * room)]),
  );
}

/**
 * By page in the block, the tags that its summary states, with a gap where it defers to the page's own.
 * Undefined if Yaffs would not accept the summary.
 */
function readSummary(chip: Chip, block: Block): (Tags | undefined)[] | undefined {
  const { geometry } = chip;
  const listed = geometry.pagesPerBlock - summaryPageCount(geometry);
  const pieces: Uint8Array[] = [];
  let header: Uint8Array | undefined;
  for (let left = listed * SUMMARY_ENTRY_SIZE; left > 0; ) {
    const chunk = block.runs.findLast(({ page }) => page % geometry.pagesPerBlock === listed + pieces.length);
    const length = Math.min(left, chip.chunkSize - SUMMARY.size);
    if (!chunk || !isSound(chunk)) return undefined;
    const { id, index, bytes } = chunk.tags;
    const { data, state } = chip.read(chunk.page);
    if (
      id !== ID.summary ||
      index !== pieces.length + 1 ||
      bytes !== SUMMARY.size + length ||
      state === 'uncorrectable'
    ) {
      return undefined;
    }
    header = data;
    pieces.push(data.subarray(SUMMARY.size, bytes));
    left -= length;
  }
  const payload = concat(pieces);
  const stated = header && SUMMARY.read(header, geometry.cpuEndian);
  if (
    stated?.version !== SUMMARY_VERSION ||
    stated.sequence !== block.sequence ||
    stated.sum !== byteSum(payload)
  ) {
    return undefined;
  }
  const packed = TAGS.encode(geometry.tagsEndian, { sequence: block.sequence });
  const entries: (Tags | undefined)[] = [];
  for (let at = 0; at < payload.length; at += SUMMARY_ENTRY_SIZE) {
    for (let index = 0; index < SUMMARY_ENTRY_SIZE; index++)
      packed[SUMMARY_ENTRY_AT + index] = payload[at + index];
    const tags = unpackTags(packed, geometry.tagsEndian);
    entries.push(tags.id === 0 ? undefined : tags);
  }
  return entries;
}

/** Whether no page is missing or flawed, and the summary contradicts none. This needs no run to be split. */
function confirmsTags(entries: (Tags | undefined)[], block: Block, { pagesPerBlock }: Geometry): boolean {
  if (block.writtenPages < pagesPerBlock) return false;
  return block.runs.every((run) => {
    if (!isSound(run)) return false;
    const tags = { ...run.tags };
    for (let page = run.page; page <= run.lastPage; page++, tags.index++) {
      const stated = entries[page % pagesPerBlock];
      if (stated && !sameTags(stated, tags)) return false;
    }
    return true;
  });
}

/** Yaffs believes a summary over the tags, which may have no ECC to show that they are damaged. */
export function applySummary(chip: Chip, block: Block): void {
  const { geometry } = chip;
  const entries = readSummary(chip, block);
  block.hasBadSummary = !entries;
  if (!entries || confirmsTags(entries, block, geometry)) return;
  let next = 0;
  entries.forEach((stated, page) => {
    const chunk =
      block.chunks[next].page % geometry.pagesPerBlock === page ? block.chunks[next++] : undefined;
    if (!stated || (chunk && isSound(chunk) && sameTags(stated, chunk.tags))) return;
    const standsIn = chunk && hasSoundFields(stated, geometry);
    if (!standsIn || !chunk.flaw) block.disputed.push(stated.id, chunk?.tags?.id ?? stated.id);
    if (!standsIn) return;
    chunk.setTags({ ...stated, ecc: chunk.flaw ? 'failed' : 'ok' });
    chunk.flaw = undefined;
  });
}

// The last pages of a full YAFFS2 block may repeat the tags of all the others.
import { concat } from '../../base/bytes.js';
import { sum } from '../../base/numbers.js';
import { type Block, isSound } from './block.js';
import type { Chip } from './chip.js';
import {
  FIRST_BLOCK,
  ID,
  SUMMARY,
  SUMMARY_ENTRY_AT,
  SUMMARY_ENTRY_SIZE,
  SUMMARY_VERSION,
  TAGS,
} from './layout.js';
import { chunkSizeOf, type Shape } from './shape.js';
import type { Tags } from './tags.js';
import { packTags, unpackTags } from './tags2.js';

export function summaryPageCount(shape: Shape): number {
  const chunkSize = chunkSizeOf(shape);
  return Math.floor((SUMMARY_ENTRY_SIZE * shape.pagesPerBlock + chunkSize - 1) / (chunkSize - SUMMARY.size));
}

/** The chunks of the summary for a block whose other pages are all written. */
export function encodeSummary(block: Block, shape: Shape): Uint8Array[] {
  const payload = new Uint8Array(SUMMARY_ENTRY_SIZE * (shape.pagesPerBlock - summaryPageCount(shape)));
  for (const { page, tags } of block.chunks.filter(isSound)) {
    payload.set(
      packTags(tags, shape).subarray(SUMMARY_ENTRY_AT),
      (page % shape.pagesPerBlock) * SUMMARY_ENTRY_SIZE,
    );
  }
  const fields = { version: SUMMARY_VERSION, block: block.index + FIRST_BLOCK, sequence: block.sequence };
  const header = SUMMARY.encode(shape.cpuEndian, { ...fields, sum: sum(payload, Number) });
  const room = chunkSizeOf(shape) - SUMMARY.size;
  const count = Math.ceil(payload.length / room);
  return Array.from({ length: count }, (_, n) =>
    concat([header, payload.subarray(n * room, (n + 1) * room)]),
  );
}

/**
 * By page in the block, the tags that its summary states, with a gap where it defers to the page's own.
 * Undefined if Yaffs would not accept the summary.
 */
export function readSummary(chip: Chip, block: Block): (Tags | undefined)[] | undefined {
  const { shape } = chip;
  const listed = shape.pagesPerBlock - summaryPageCount(shape);
  const pieces: Uint8Array[] = [];
  let header: Uint8Array | undefined;
  for (let left = listed * SUMMARY_ENTRY_SIZE; left > 0; ) {
    const chunk = block.chunks.findLast(({ page }) => page % shape.pagesPerBlock === listed + pieces.length);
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
  const stated = header && SUMMARY.read(header, shape.cpuEndian);
  if (
    stated?.version !== SUMMARY_VERSION ||
    stated.sequence !== block.sequence ||
    stated.sum !== sum(payload, Number)
  ) {
    return undefined;
  }
  const packed = TAGS.encode(shape.tagsEndian, { sequence: block.sequence });
  return Array.from({ length: listed }, (_, page) => {
    packed.set(
      payload.subarray(page * SUMMARY_ENTRY_SIZE, (page + 1) * SUMMARY_ENTRY_SIZE),
      SUMMARY_ENTRY_AT,
    );
    const tags = unpackTags(packed, shape);
    return tags.id === 0 ? undefined : tags;
  });
}

// YAFFS1 does not number its blocks. Their places give their order only until one has been erased and used again.

import { ID } from '../layout.js';
import { nextSerial } from '../read/forward.js';
import type { Mounted } from '../read/mounted.js';
import { usedBlocks } from '../structures/block.js';
import { ChunkTable } from './chunk-table.js';
import { type Entry, endOf } from './entry.js';

/** Image tools start a page's serial numbers at 0, and Yaffs at 1. */
const LAST_FIRST_SERIAL = 1;

interface Replayed {
  header: Entry;
  table: ChunkTable;
  size: number;
}

function succeeds({ chunk }: Entry, earlier?: Entry): boolean {
  if (!earlier) return chunk.tags.serial <= LAST_FIRST_SERIAL;
  return !earlier.chunk.live && chunk.tags.serial === nextSerial(earlier.chunk);
}

/**
 * Whether the pages, in physical order, make a log with nothing left out: each object starts with a header, each
 * serial number follows from the last, each size is borne out by data, and each dead page has a visible cause.
 */
export function isFirstPass({ chip, objects, blocks, geometry }: Mounted, entries: Entry[]): boolean {
  if (entries.some(({ stretch }) => stretch > 0)) return false;
  const used = usedBlocks(blocks);
  if (used.slice(0, -1).some(({ chunks }) => chunks.length < geometry.pagesPerBlock)) return false;
  const replayed = new Map<number, Replayed>();
  for (const entry of entries) {
    const { chunk, header } = entry;
    const { id, index } = chunk.tags;
    const object = replayed.get(id);
    if (!succeeds(entry, header ? object?.header : object?.table.get(index))) return false;
    if (!header) {
      if (!object) return false;
      object.table.put(entry);
      object.size = Math.max(object.size, endOf(chunk, chip.chunkSize));
    } else if (header.parent === ID.deleted) {
      if (!replayed.delete(id)) return false;
    } else {
      if (object && header.size > object.size) return false;
      const table = object?.table ?? new ChunkTable(chip.chunkSize);
      table.truncate(entry.at, header.size);
      replayed.set(id, { header: entry, table, size: header.size });
    }
  }
  return [...replayed].every(([id, { header, table }]) =>
    objects.has(id)
      ? header.chunk.live && table.entries().every(({ chunk }) => chunk.live)
      : !header.chunk.tags.deleted || header.header?.parent === ID.unlinked,
  );
}

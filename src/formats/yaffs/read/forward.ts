// The YAFFS1 scan. Blocks have no sequence numbers, so it goes in physical order, which says nothing of age.
//
// YAFFS1 writes a page's new copy first, and then marks the old one deleted by programming its spare area again. So
// each chunk normally has one unmarked copy. A power cut between the two steps leaves two, and a two-bit serial number
// decides: the new copy's is one more than the old one's. A file's size is where its last unmarked chunk ends.
import { ID, OBJECT_TYPE } from '../layout.js';
import type { Block } from '../structures/block.js';
import type { Chip } from '../structures/chip.js';
import { type Chunk, isSound, type SoundChunk } from '../structures/chunk.js';
import { type Objects, objectFor } from '../structures/object.js';
import { readHeader } from './read-header.js';

const SERIAL_COUNT = 4;

export function nextSerial(chunk?: Pick<SoundChunk, 'tags'>): number {
  return chunk ? (chunk.tags.serial + 1) % SERIAL_COUNT : 0;
}

const replaces = (chunk: SoundChunk, earlier?: SoundChunk): boolean =>
  !earlier || chunk.tags.serial === nextSerial(earlier);

/** Yaffs stops at the first unused page of a block. A block that it takes for empty is searched whole. */
function scannedChunks({ chunks, state }: Block): readonly Chunk[] {
  if (state !== 'used') return chunks;
  const end = chunks.findIndex(({ page, tags }, index) => !tags || page !== chunks[0].page + index);
  return end < 0 ? chunks : chunks.slice(0, end);
}

export function scanForward(chip: Chip, blocks: Block[]): Objects {
  const objects: Objects = new Map();
  for (const block of blocks) {
    for (const chunk of scannedChunks(block)) {
      if (!isSound(chunk) || chunk.tags.deleted) continue;
      const { id, index } = chunk.tags;
      const header = index === 0 ? readHeader(chip, chunk) : undefined;
      if (index === 0 && !header) continue;
      const object = objectFor(objects, id);
      // Yaffs takes a header of another type for a new object, whatever its serial number.
      const isAnother = header && object.headerChunk && header.type !== object.header.type;
      if (isAnother) object.data.clear();
      if (header && (isAnother || replaces(chunk, object.headerChunk))) {
        object.header = header;
        object.headerChunk = chunk;
      }
      if (!header && replaces(chunk, object.data.get(index))) object.data.set(index, chunk);
    }
  }
  for (const object of objects.values()) {
    const { header, data } = object;
    if (header.type !== OBJECT_TYPE.file) data.clear();
    // Yaffs ignores the size in the header.
    header.size = 0;
    for (const { tags } of data.values())
      header.size = Math.max(header.size, (tags.index - 1) * chip.chunkSize + tags.bytes);
    const shadowed =
      header.shadows > ID.deleted && header.shadows !== object.id ? objects.get(header.shadows) : undefined;
    if (shadowed) shadowed.shadowed = true;
  }
  return objects;
}

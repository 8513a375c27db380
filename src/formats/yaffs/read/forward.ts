// The YAFFS1 scan: in physical order, with deletion marks and serial numbers to tell old copies from new.

import { ID, OBJECT_TYPE } from '../layout.js';
import { type Block, isSound, type SoundChunk } from '../structures/block.js';
import type { Chip } from '../structures/chip.js';
import { type Objects, objectFor } from '../structures/object.js';
import { readHeader } from './read-header.js';

export function nextSerial(chunk?: SoundChunk): number {
  return chunk ? (chunk.tags.serial + 1) & 3 : 0;
}

const replaces = (chunk: SoundChunk, earlier?: SoundChunk): boolean =>
  !earlier || chunk.tags.serial === nextSerial(earlier);

export function scanForward(chip: Chip, blocks: Block[]): Objects {
  const objects: Objects = new Map();
  for (const block of blocks) {
    const first = block.chunks[0].page;
    // The first unused page ends a block.
    const end = block.chunks.findIndex(
      ({ page, tags }, index) => !tags || (page !== first + index && block.state === 'used'),
    );
    for (const chunk of end < 0 || block.state !== 'used' ? block.chunks : block.chunks.slice(0, end)) {
      if (!isSound(chunk) || chunk.tags.deleted) continue;
      const { id, index } = chunk.tags;
      const header = index === 0 ? readHeader(chip, chunk) : undefined;
      if (index === 0 && !header) continue;
      const object = objectFor(objects, id);
      // Yaffs takes a header of another type for a new object, whatever its serial number.
      const isAnother = header && object.headerChunk && header.type !== object.header.type;
      if (isAnother) object.data.clear();
      if (header && (isAnother || replaces(chunk, object.headerChunk)))
        [object.header, object.headerChunk] = [header, chunk];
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

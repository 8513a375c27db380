import type { Page } from '../../../mtd/chip/page.js';
import { ID, OBJECT_TYPE } from '../layout.js';
import type { Chip } from '../structures/chip.js';
import { Chunk, type SoundChunk } from '../structures/chunk.js';
import { largestFileOf } from '../structures/geometry.js';
import { decodeHeader, type Header } from '../structures/header.js';
import { isFromKernel2minor, isObjectType, type Tags } from '../structures/tags.js';

function agreesWithTags(header: Header, tags: Tags): boolean {
  const { extra, bytes, id } = tags;
  if (!extra) return true;
  // The byte count in the tags repeats a file's size or a hard link's object, and means nothing for other types.
  let value = bytes;
  if (header.type === OBJECT_TYPE.file) value = header.size;
  if (header.type === OBJECT_TYPE.hardlink) value = header.equivalent;
  const hasValue = value === bytes || isFromKernel2minor(tags);
  return extra.type === header.type && (extra.parent === header.parent || id <= ID.lostFound) && hasValue;
}

/** The header in a chunk 0. If it cannot be believed, the chunk gets a flaw and there is none. */
export function readHeader(chip: Chip, chunk: SoundChunk): Header | undefined {
  const { geometry } = chip;
  let header = chip.surveyed?.takeHeader(chip.flash, chunk.page);
  let page: Page | undefined;
  if (!header) {
    page = chip.flash.peekPage(chunk.page);
    header = decodeHeader(page.data, geometry);
  }
  const { tags } = chunk;
  const { extra, id } = tags;
  const hasType = id <= ID.deleted ? header.type === OBJECT_TYPE.dir : isObjectType(header.type);
  const isPossible = hasType && header.parent <= ID.last && header.size <= largestFileOf(geometry);
  if (page?.state !== 'uncorrectable' && isPossible && agreesWithTags(header, tags)) {
    // The built-in directories take only their attributes from a header.
    // Yaffs opens another header during its scan only if the tags leave something unsaid.
    if (id <= ID.lostFound || (extra && !extra.shadows)) {
      header.shadows = 0;
      header.shrink = extra?.shrink ?? header.shrink;
    }
    return header;
  }
  chunk.flaw = geometry.inband && isPossible && page && chip.codec.isCutShort(page) ? 'torn' : 'bad-header';
  return undefined;
}

/** As `readHeader`, but the chunk is left as it is. */
export function peekHeader(chip: Chip, { page, tags }: SoundChunk): Header | undefined {
  return readHeader(chip, new Chunk(page, tags) as SoundChunk);
}

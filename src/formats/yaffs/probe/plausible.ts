import type { RawPage } from '../../../mtd/chip/page.js';
import { HEADER, SEQUENCE, TOOL_HEADER_BYTES } from '../layout.js';
import { chunkSizeOf, type TagLayout } from '../structures/geometry.js';
import { resemblesHeader } from '../structures/header.js';
import { hasSoundFields, isLogSequence, type Tags } from '../structures/tags.js';

/** YAFFS1 has only the tags' ECC to go by, and YAFFS2 the block's sequence number. */
function hasSignOfYaffs(tags: Tags, { version }: TagLayout): boolean {
  if (version === 1) return tags.ecc === 'ok';
  return isLogSequence(tags.sequence) || tags.sequence === SEQUENCE.checkpoint;
}

/** Whether Yaffs could have written these tags on this page. */
export function isPlausible(tags: Tags | undefined, { data }: RawPage, geometry: TagLayout): tags is Tags {
  if (!tags || tags.ecc === 'failed' || !hasSoundFields(tags, geometry)) return false;
  if (!hasSignOfYaffs(tags, geometry)) return false;
  // A data chunk with no bytes is believed only if an ECC vouches for it.
  if (tags.index > 0) return tags.bytes > 0 || geometry.version === 1 || tags.ecc === 'ok';
  if (!resemblesHeader(data, geometry.endian)) return false;
  if (tags.extra) return tags.extra.type === HEADER.get('type', data, geometry.endian);
  return tags.bytes <= chunkSizeOf(geometry) || tags.bytes === TOOL_HEADER_BYTES[geometry.version];
}

import type { RawPage } from '../../../mtd/chip/page.js';
import { HEADER, SEQUENCE, TOOL_HEADER_BYTES } from '../layout.js';
import { resemblesHeader } from '../structures/header.js';
import { chunkSizeOf, type TagShape } from '../structures/shape.js';
import { hasSoundFields, isLogSequence, type Tags } from '../structures/tags.js';

/** YAFFS1 has only the tags' ECC to go by, and YAFFS2 the block's sequence number. */
function hasSignOfYaffs(tags: Tags, { version }: TagShape): boolean {
  if (version === 1) return tags.ecc === 'ok';
  return isLogSequence(tags.sequence) || tags.sequence === SEQUENCE.checkpoint;
}

/** Whether Yaffs could have written these tags on this page. */
export function isPlausible(tags: Tags | undefined, { data }: RawPage, shape: TagShape): tags is Tags {
  if (!tags || tags.ecc === 'failed' || !hasSoundFields(tags, shape)) return false;
  if (!hasSignOfYaffs(tags, shape)) return false;
  // A data chunk with no bytes is believed only if an ECC vouches for it.
  if (tags.index > 0) return tags.bytes > 0 || shape.version === 1 || tags.ecc === 'ok';
  if (!resemblesHeader(data, shape.endian)) return false;
  if (tags.extra) return tags.extra.type === HEADER.get('type', data, shape.endian);
  return tags.bytes <= chunkSizeOf(shape) || tags.bytes === TOOL_HEADER_BYTES[shape.version];
}

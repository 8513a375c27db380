// One page, read under a guess at the layout.
import { type PageShape, type RawPage, splitPage } from '../../../mtd/chip/oob.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import { HEADER, SEQUENCE, TOOL_HEADER_BYTES } from '../layout.js';
import { resemblesHeader } from '../structures/header.js';
import { chunkSizeOf, type TagShape } from '../structures/shape.js';
import { hasSoundFields, isLogSequence, type Tags } from '../structures/tags.js';

export function pageAt(
  source: ByteSource,
  { pageSize, oobSize }: PageShape,
  offset: number,
): RawPage | undefined {
  const raw = source.read(offset, pageSize + oobSize);
  return raw.length < pageSize + oobSize ? undefined : splitPage(raw, pageSize);
}

/** Whether Yaffs could have written these tags on this page. */
export function isPlausible(tags: Tags | undefined, { data }: RawPage, shape: TagShape): tags is Tags {
  if (!tags || tags.ecc === 'failed' || !hasSoundFields(tags, shape)) return false;
  if (
    shape.version === 1
      ? tags.ecc !== 'ok'
      : !isLogSequence(tags.sequence) && tags.sequence !== SEQUENCE.checkpoint
  )
    return false;
  if (tags.index > 0) return tags.bytes > 0 || shape.version === 1 || tags.ecc === 'ok';
  if (!resemblesHeader(data, shape.endian)) return false;
  if (tags.extra) return tags.extra.type === HEADER.get('type', data, shape.endian);
  return tags.bytes <= chunkSizeOf(shape) || tags.bytes === TOOL_HEADER_BYTES[shape.version];
}

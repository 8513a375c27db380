// A partition that lies in several runs of its image, as those of Android's super partition may.
import { concat } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import type { Range } from '../../base/numbers.js';
import {
  type ByteSource,
  fillSource,
  knownFillEnd,
  peekAt,
  skipSourceFill,
  sliceSource,
} from '../store/source.js';
import type { Extent } from './table.js';

/** Several sources, one after the other. */
export function joinSources(parts: readonly ByteSource[]): ByteSource {
  const read = (offset: number, length: number): Uint8Array => {
    const pieces: Uint8Array[] = [];
    let partStart = 0;
    for (const part of parts) {
      const start = Math.max(0, offset - partStart);
      const end = Math.min(part.size, offset + length - partStart);
      if (end > start) pieces.push(part.read(start, end - start));
      partStart += part.size;
    }
    return pieces.length === 1 ? pieces[0] : concat(pieces);
  };
  /** The part that holds this byte, and where that starts. */
  const partAt = (offset: number): { part: ByteSource; start: number } | undefined => {
    let start = 0;
    for (const part of parts) {
      if (offset < start + part.size) return { part, start };
      start += part.size;
    }
    return undefined;
  };
  return {
    size: parts.reduce((total, part) => total + part.size, 0),
    read,
    peek(offset, length) {
      const at = partAt(offset);
      const isInOnePart = at && offset + length <= at.start + at.part.size;
      return isInOnePart ? peekAt(at.part, offset - at.start, length) : read(offset, length);
    },
    knownFillEnd(value, from, limit) {
      const at = partAt(from);
      return at ? at.start + knownFillEnd(at.part, value, from - at.start, limit - at.start) : from;
    },
  };
}

/** The bytes of the extents, in their order. They end at the first byte that the image lacks. */
export function extentSource(image: ByteSource, extents: readonly Extent[]): ByteSource {
  const parts: ByteSource[] = [];
  for (const { offset, size } of extents) {
    const part = offset === undefined ? fillSource(size, 0) : sliceSource(image, offset, size);
    parts.push(part);
    if (part.size < size) break;
  }
  return joinSources(parts);
}

/** The extents that hold a span of the partition, cut to that span. */
export function sliceExtents(extents: readonly Extent[], span: Range): Extent[] {
  const pieces: Extent[] = [];
  let position = 0;
  for (const { offset, size } of extents) {
    const start = Math.max(0, span.start - position);
    const end = Math.min(size, span.end - position);
    if (end > start)
      pieces.push({ ...(offset !== undefined && { offset: offset + start }), size: end - start });
    position += size;
  }
  return pieces;
}

/** Where the image stores a span of the partition. */
export function spansInImage(extents: readonly Extent[], span: Range): Range[] {
  return sliceExtents(extents, span).flatMap(({ offset, size }) =>
    offset === undefined ? [] : { start: offset, end: offset + size },
  );
}

/** Where something lies in its image. With `extents`, it starts at their first byte. */
export interface Origin {
  offset: number;
  extents?: readonly Extent[];
}

/** Where the image stores a byte of a partition. For a byte that is stored nowhere, this is the partition's start. */
export function offsetInImage({ offset, extents }: Origin, at: number): number {
  return extents ? (spansInImage(extents, { start: at, end: at + 1 })[0]?.start ?? offset) : offset + at;
}

/** The image with `contents` in the extents, from their start. Refuses contents that the extents cannot hold. */
export function withExtentsReplaced(
  image: ByteSource,
  extents: readonly Extent[],
  contents: ByteSource,
): ByteSource {
  if (contents.size > extentSource(image, extents).size)
    throw new FlashfsError('no-space', 'the partition lies in several extents, so it cannot grow');
  const stored: { offset: number; bytes: ByteSource }[] = [];
  let position = 0;
  for (const { offset, size } of sliceExtents(extents, { start: 0, end: contents.size })) {
    const bytes = sliceSource(contents, position, size);
    position += size;
    if (offset !== undefined) stored.push({ offset, bytes });
    else if (skipSourceFill(bytes, 0) < size)
      throw new FlashfsError(
        'no-space',
        'the change falls in a zero extent of the partition, which stores nothing',
      );
  }

  const parts: ByteSource[] = [];
  let end = 0;
  for (const { offset, bytes } of stored.sort((a, b) => a.offset - b.offset)) {
    if (offset < end)
      throw new FlashfsError('corrupt', "the partition's extents overlap, so it cannot be changed");
    parts.push(sliceSource(image, end, offset - end), bytes);
    end = offset + bytes.size;
  }
  return joinSources([...parts, sliceSource(image, end)]);
}

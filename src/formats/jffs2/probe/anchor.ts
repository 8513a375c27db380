import { type Endian, ERASED, indexOfBytes, isFilled } from '../../../base/bytes.js';
import { MIB } from '../../../base/numbers.js';
import { searchWindows } from '../../../mtd/store/blank-space.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import { HEADER, MAGIC, NODE_ALIGNMENT, NODE_TYPE } from '../layout.js';
import { resemblesNode } from '../read/diagnose.js';
import { decodeHeader } from '../structures/decode.js';
import { oobMarker } from '../structures/geometry.js';
import { padded } from '../structures/nodes.js';

/** The first sure sign of JFFS2 in a file. */
export interface Anchor {
  offset: number;
  endian: Endian;
  magic: number;
  /** It is a clean marker in NAND OOB, and not a node. */
  inOob: boolean;
}

export function magicBytes(endian: Endian, magic = MAGIC): Uint8Array {
  return HEADER.encode(endian, { magic }).subarray(0, HEADER.fields.magic.size);
}

/** Whether a real node starts at `at` in `window`, which holds the source's bytes from `base` on. */
function isAnchor(
  source: ByteSource,
  window: Uint8Array,
  base: number,
  at: number,
  endian: Endian,
  magic: number,
): boolean {
  const header = decodeHeader(window, at, endian, magic);
  if (header?.type !== NODE_TYPE.cleanmarker) return header !== undefined;
  // Boot loaders hold a clean marker as a constant; a real one is followed by a node or by erased flash.
  const after = source.read(base + at + padded(header.length), 2 * HEADER.size);
  return isFilled(after.subarray(0, NODE_ALIGNMENT), ERASED) || resemblesNode(after, endian);
}

/** The first node that starts before `limit`, or else the first OOB clean marker. */
export function findAnchor(
  source: ByteSource,
  endians: Endian[],
  limit: number,
  magic: number,
): Anchor | undefined {
  let marker: Anchor | undefined;
  for (const base of searchWindows(source, 0, Math.min(limit, source.size))) {
    const window = source.read(base, MIB + HEADER.size);
    let first: Anchor | undefined;
    for (const endian of endians) {
      const pattern = magicBytes(endian, magic);
      // The other byte order counts only if it comes earlier.
      const end = first ? first.offset - base : MIB;
      let at = indexOfBytes(window, pattern);
      while (at >= 0 && at < end && !isAnchor(source, window, base, at, endian, magic))
        at = indexOfBytes(window, pattern, at + 1);
      if (at >= 0 && at < end) first = { offset: base + at, endian, magic, inOob: false };
      const markerAt = marker || first ? -1 : indexOfBytes(window, oobMarker(endian));
      if (markerAt >= 0) marker = { offset: base + markerAt, endian, magic, inOob: true };
    }
    if (first) return first;
  }
  return marker;
}

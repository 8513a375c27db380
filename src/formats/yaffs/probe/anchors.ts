import { type Endian, ERASED, indexOfBytes, skipFill } from '../../../base/bytes.js';
import { MAX_U16, MAX_U32, MIB } from '../../../base/numbers.js';
import { skipBlankWindows } from '../../../mtd/store/blank-space.js';
import { type ByteSource, peekAt } from '../../../mtd/store/source.js';
import { HEADER } from '../layout.js';
import { ENDIANS } from '../structures/geometry.js';
import { resemblesHeader } from '../structures/header.js';

/** Bytes that look like an object header. */
export interface Anchor {
  offset: number;
  endian: Endian;
}

const FIRST_PRINTABLE = ' '.charCodeAt(0);
const ENOUGH_ANCHORS = 24;
/** Once there is one, others are sought no further than this beyond it. */
const REACH = 8 * MIB;
/** Every header has two erased bytes where a checksum of its name once was, and those are quick to search for. */
const SUM_AT = HEADER.offsetOf('obsoleteSum');
const UNUSED_SUM = Uint8Array.of(ERASED, ERASED);

export function isHeader(window: Uint8Array, at: number, endian: Endian): boolean {
  if (at + HEADER.size > window.length || !resemblesHeader(window, endian, at)) return false;
  const mode = HEADER.get('mode', window, endian, at);
  const name = HEADER.get('name', window, endian, at);
  return (mode <= MAX_U16 || mode === MAX_U32) && (name[0] !== ERASED || name[1] !== ERASED);
}

/** The first few headers, of which the very first starts before `limit`. */
export function findAnchors(source: ByteSource, limit: number, most = ENOUGH_ANCHORS): Anchor[] {
  const anchors: Anchor[] = [];
  const end = (): number => Math.min(source.size, anchors.length > 0 ? anchors[0].offset + REACH : limit);
  for (let base = 0; base < end() && anchors.length < most; base += MIB) {
    base = skipBlankWindows(source, base, end());
    const window = peekAt(source, base, MIB + HEADER.size);
    const stop = Math.min(MIB, window.length - HEADER.size + 1);
    for (let at = 0; at < stop && anchors.length < most; at++) {
      at = indexOfBytes(window, UNUSED_SUM, at + SUM_AT) - SUM_AT;
      if (at < 0 || at >= stop) break;
      // In either byte order, the two middle bytes of the type are zero, so no header starts in an erased run.
      if ((window[at + 1] | window[at + 2]) !== 0) {
        at = Math.max(at, skipFill(window, ERASED, at + 1) - 2);
        continue;
      }
      const endian = ENDIANS.find((each) => isHeader(window, at, each));
      if (endian) anchors.push({ offset: base + at, endian });
    }
  }
  return anchors;
}

/** Machine code and tables can resemble a header, but their "names" are empty, or hold control characters. */
export function hasTextName(source: ByteSource, { offset, endian }: Anchor): boolean {
  const name = HEADER.get('name', source.read(offset, HEADER.size), endian);
  const text = name.subarray(0, Math.max(0, name.indexOf(0)));
  return text.length > 0 && text.every((byte) => byte >= FIRST_PRINTABLE && byte !== ERASED);
}

import { indexOfBytes, sameBytes } from '../../../base/bytes.js';
import { alignUp, MIB } from '../../../base/numbers.js';
import { type ByteSource, peekAt } from '../../../mtd/store/source.js';
import { END_MARKER, HEADER, MIN_ERASE_SIZE, NODE_ALIGNMENT } from '../layout.js';
import { decodeHeader } from '../structures/decode.js';
import { padded } from '../structures/nodes.js';
import { type Anchor, magicBytes } from './anchor.js';

/** Where a node with a valid header lies. */
export interface Span {
  start: number;
  end: number;
  type: number;
}

interface Survey {
  spans: Span[];
  /** Where OpenWrt's end marker lies, if there is one. */
  endMarkerAt?: number;
}

/** Follows the node headers from `from` on, passing over whatever lies between them. */
export function surveyNodes(data: ByteSource, from: number, { endian, magic }: Anchor): Survey {
  const pattern = magicBytes(endian, magic);
  const spans: Span[] = [];
  for (let base = from; base < data.size; ) {
    const window = peekAt(data, base, MIB + HEADER.size);
    const limit = Math.min(MIB, window.length);
    let at = 0;
    while (at < limit) {
      const header = decodeHeader(window, at, endian, magic);
      // A node that the file's end cuts off still counts, but not one of absurd length.
      if (header && base + at + header.length <= data.size + MIB) {
        spans.push({ start: base + at, end: base + at + padded(header.length), type: header.type });
        at += padded(header.length);
        continue;
      }
      const next = indexOfBytes(window, pattern, at + NODE_ALIGNMENT);
      const stop = next < 0 ? limit : Math.min(limit, alignUp(next, NODE_ALIGNMENT));
      // The end marker can lie only where a block may start. Windows start anywhere, so those count from `from`.
      const firstBlock = from + alignUp(base + at - from, MIN_ERASE_SIZE);
      for (let block = firstBlock; block < base + stop; block += MIN_ERASE_SIZE) {
        const word = window.subarray(block - base, block - base + END_MARKER.length);
        if (sameBytes(word, END_MARKER)) return { spans, endMarkerAt: block };
      }
      at = stop;
    }
    base += at;
  }
  return { spans };
}

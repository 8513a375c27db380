import { type Endian, indexOfBytes, sameBytes } from '../../../base/bytes.js';
import { alignUp, MIB } from '../../../base/numbers.js';
import { readU32 } from '../../../codecs/structs/struct.js';
import { skipBlankWindows } from '../../../mtd/store/blank-space.js';
import { type ByteSource, peekAt } from '../../../mtd/store/source.js';
import {
  DIRENT,
  END_MARKER,
  FIRST_VERSION,
  MIN_ERASE_SIZE,
  NODE_ALIGNMENT,
  NODE_TYPE,
  ROOT_INO,
} from '../layout.js';
import { decodeHeader } from '../structures/decode.js';
import { padded } from '../structures/nodes.js';
import { type Anchor, magicBytes } from './anchor.js';

/** Where a node with a valid header lies. */
export interface Span {
  start: number;
  end: number;
  type: number;
  /** It is a name or an inode, and is not marked obsolete. */
  isLive?: boolean;
}

/** A node whose version is not above all earlier ones of its inode. */
export interface Repeat {
  start: number;
  isRootsFirst: boolean;
}

interface Survey {
  spans: Span[];
  /** Absent if the versions of each inode only ever rise, as in a fresh image. */
  firstRepeat?: Repeat;
  /** Where OpenWrt's end marker lies, if there is one. */
  endMarkerAt?: number;
}

const { pino: PINO, version: VERSION } = DIRENT.fields;

/** Watches for the first repeat. An image without one is spared the search for a neighbour. */
class VersionWatch {
  firstRepeat?: Repeat;
  private readonly ofInodes = new Map<number, number>();
  private readonly ofNames = new Map<number, number>();

  see(window: Uint8Array, base: number, at: number, type: number, endian: Endian): void {
    if (this.firstRepeat || at + DIRENT.size > window.length) return;
    const highest = type === NODE_TYPE.inode ? this.ofInodes : this.ofNames;
    // A name has its directory and its version where an inode has its number and its version.
    const ino = readU32(window, at + PINO.offset, endian);
    const version = readU32(window, at + VERSION.offset, endian);
    if (version <= (highest.get(ino) ?? -1))
      this.firstRepeat = { start: base + at, isRootsFirst: ino === ROOT_INO && version <= FIRST_VERSION };
    highest.set(ino, version);
  }
}

/** Follows the node headers from `from` on, passing over whatever lies between them. */
export function surveyNodes(data: ByteSource, from: number, { endian, magic }: Anchor): Survey {
  const pattern = magicBytes(endian, magic);
  const spans: Span[] = [];
  const versions = new VersionWatch();
  for (let base = from; base < data.size; ) {
    base = skipBlankWindows(data, base);
    const window = peekAt(data, base, MIB + DIRENT.size);
    const limit = Math.min(MIB, window.length);
    let at = 0;
    while (at < limit) {
      const header = decodeHeader(window, at, endian, magic);
      // A node that the file's end cuts off still counts, but not one of absurd length.
      if (header && base + at + header.length <= data.size + MIB) {
        const { type, marked } = header;
        const isLive = !marked && (type === NODE_TYPE.inode || type === NODE_TYPE.dirent);
        if (isLive) versions.see(window, base, at, type, endian);
        spans.push({ start: base + at, end: base + at + padded(header.length), type, isLive });
        at += padded(header.length);
        continue;
      }
      const next = indexOfBytes(window, pattern, at + NODE_ALIGNMENT);
      const stop = next < 0 ? limit : Math.min(limit, alignUp(next, NODE_ALIGNMENT));
      // The end marker can lie only where a block may start. Windows start anywhere, so those count from `from`.
      const firstBlock = from + alignUp(base + at - from, MIN_ERASE_SIZE);
      for (let block = firstBlock; block < base + stop; block += MIN_ERASE_SIZE) {
        const word = window.subarray(block - base, block - base + END_MARKER.length);
        if (sameBytes(word, END_MARKER))
          return { spans, firstRepeat: versions.firstRepeat, endMarkerAt: block };
      }
      at = stop;
    }
    base += at;
  }
  return { spans, firstRepeat: versions.firstRepeat };
}

// Where a UBI starts and ends. It states no size, so its blocks are followed both ways from the first header.
import type { Range } from '../../../base/numbers.js';
import { hasSameOffsets } from '../geometry.js';
import {
  decodeEcHeader,
  decodeVidHeader,
  isCancelledEcHeader,
  isErasedHeader,
  type VidHeader,
} from '../headers.js';
import { HEADER_SIZE, LAYOUT_VOLUME } from '../layout.js';
import type { PebIo } from '../peb-io.js';
import type { Anchor } from './reading.js';

/** What is known of the UBI's place. */
export interface Bounds {
  /** It starts with the source. */
  atStart?: boolean;
  /** The source is one partition, so a UBI reaches its end. */
  bounded?: boolean;
}

/** A partition may start with this many wrecked blocks. More are something else. */
const MOST_WRECKED_BLOCKS = 2;
/** After this many blocks of other data in a row, a UBI that has its volume table has ended. */
const LONGEST_GAP = 8;

interface Block {
  kind: 'ubi' | 'other-ubi' | 'bad' | 'none';
  /** 0 fits any image. */
  imageSeq: number;
  vid?: VidHeader;
}

function readBlock(io: PebIo, block: number, anchor: Anchor): Block {
  if (io.flash.isBad(block)) return { kind: 'bad', imageSeq: 0 };
  const headers = io.peekHeaders(block);
  const ec = decodeEcHeader(headers.ec);
  const vid = decodeVidHeader(headers.vid);
  if (ec) return { kind: hasSameOffsets(ec, anchor) ? 'ubi' : 'other-ubi', imageSeq: ec.imageSeq, vid };
  return { kind: vid || isCancelledEcHeader(headers.ec) ? 'ubi' : 'none', imageSeq: 0, vid };
}

/** Whether the block is bad, or blank but for a torn EC header. */
function isUnused(io: PebIo, block: number): boolean {
  if (io.flash.isBad(block)) return true;
  const isWhole = io.storedLength(block) === io.lebSize;
  return io.isBlank(block, isWhole ? HEADER_SIZE : 0);
}

function countUsed(io: PebIo, { start, end }: Range, most: number): number {
  let count = 0;
  for (let block = start; block < end && count <= most; block++) if (!isUnused(io, block)) count++;
  return count;
}

/**
 * The block after the last one of the UBI that `first` belongs to.
 *
 * A block with another image sequence number is a leftover if our own number comes again after it, and else the next
 * UBI. Two UBIs may also have the same number, as the two banks of a firmware do. Then a LEB comes a second time under
 * the same sequence number, and the second UBI starts after the last gap, or else with its volume table.
 */
function endOfOwnBlocks(io: PebIo, first: number, anchor: Anchor): number {
  const seen = new Map<string, number>();
  let { imageSeq } = anchor;
  let hasTable = false;
  let end = first;
  let endBeforeGap = first;
  let dataBlocks = 0;
  for (let block = first; block < io.flash.blockCount; block++) {
    const { kind, vid, imageSeq: stated } = readBlock(io, block, anchor);
    // Blocks without a volume table are no UBI of their own, but leftovers before this one.
    if (kind === 'ubi' && stated !== 0 && (imageSeq === 0 || !hasTable)) imageSeq = stated;
    if (kind !== 'ubi' || (stated !== 0 && stated !== imageSeq)) {
      const isEmpty = kind === 'bad' || isErasedHeader(io.peekHeaders(block).ec);
      if (!isEmpty && ++dataBlocks > LONGEST_GAP && hasTable) break;
      continue;
    }
    if (block > end) endBeforeGap = end;
    if (vid) {
      const key = `${vid.volumeId}:${vid.lnum}:${vid.sqnum}`;
      const twin = seen.get(key);
      const isTable = vid.volumeId === LAYOUT_VOLUME;
      if (twin !== undefined && isTable && vid.lnum === 0 && vid.sqnum === 0) return end;
      if (twin !== undefined && twin < endBeforeGap && hasTable) return endBeforeGap;
      seen.set(key, block);
      hasTable ||= isTable;
    }
    end = block + 1;
    dataBlocks = 0;
  }
  return end;
}

/**
 * The UBI's blocks, among those of `io`. Unused blocks beside them count only if they reach the source's start or end,
 * since otherwise they may as well be a neighbour's. `isInStep` says that the first block starts with the source.
 */
export function findExtent(
  io: PebIo,
  anchorBlock: number,
  anchor: Anchor,
  bounds: Bounds,
  isInStep: boolean,
): Range {
  const { blockCount } = io.flash;
  let start = anchorBlock;
  for (let block = start - 1; block >= 0 && start - block <= LONGEST_GAP; block--) {
    const { kind, imageSeq } = readBlock(io, block, anchor);
    if (kind === 'ubi' && (imageSeq === 0 || imageSeq === anchor.imageSeq)) start = block;
    else if (!isUnused(io, block)) break;
  }
  let end = bounds.bounded ? blockCount : endOfOwnBlocks(io, start, anchor);
  if (countUsed(io, { start: end, end: blockCount }, 0) === 0) end = blockCount;
  const mostWrecked = bounds.bounded ? MOST_WRECKED_BLOCKS : 0;
  if (isInStep && (bounds.atStart || countUsed(io, { start: 0, end: start }, mostWrecked) <= mostWrecked))
    start = 0;
  return { start, end };
}

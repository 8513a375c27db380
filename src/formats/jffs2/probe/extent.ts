// Decides where a file system starts and ends among other data. An edit may erase all that is claimed here.
import { type Endian, ERASED, isFilled, sameBytes, skipFill } from '../../../base/bytes.js';
import { alignDown, bitCount, type Range } from '../../../base/numbers.js';
import { type ByteSource, peekAt, skipSourceFill } from '../../../mtd/store/source.js';
import { EMPTY_SCAN_SIZE, NODE_ALIGNMENT } from '../layout.js';
import { resemblesNode } from '../read/diagnose.js';
import { magicBytes } from './anchor.js';
import { blockStart, type Grid } from './blocks.js';

/** More cleared bits than this in erased space are somebody's data, such as a MAC address. */
const STRAY_BITS = 4;

interface Surroundings {
  data: ByteSource;
  endian: Endian;
  grid: Grid;
  isBad(blockStart: number): boolean;
  /** Whether `data` begins at the file's first byte. */
  aligned: boolean;
}

/** Whether bytes that hold no valid node are still ours: erased, or the wreck of a node. */
export function isUnused(bytes: Uint8Array, endian: Endian): boolean {
  if (resemblesNode(bytes, endian)) return true;
  if (bytes.length < EMPTY_SCAN_SIZE) {
    // Too few bytes for cleared bits to be strays: they are a trailer, or a header that the file's end cuts.
    const magic = magicBytes(endian).subarray(0, bytes.length);
    const isCut = bytes.length < NODE_ALIGNMENT && sameBytes(bytes.subarray(0, magic.length), magic);
    return isCut || isFilled(bytes, ERASED);
  }
  let cleared = 0;
  for (let at = skipFill(bytes, ERASED); at < bytes.length; at = skipFill(bytes, ERASED, at + 1)) {
    cleared += bitCount(bytes[at] ^ ERASED);
    if (cleared > STRAY_BITS) return false;
  }
  return true;
}

function isUnusedBlock(surroundings: Surroundings, start: number, limit: number): boolean {
  const { data, endian, grid, isBad, aligned } = surroundings;
  // Only in a dump of whole blocks is every supposed OOB byte a real one.
  const isDump = aligned && data.size % grid.blockSize === 0;
  if (isDump && isBad(start)) return true;
  return isUnused(peekAt(data, start, Math.min(grid.blockSize, limit - start)), endian);
}

/** Unused blocks before the first node are ours only if they reach back to the file's start. */
function findStart(surroundings: Surroundings, firstWritten: number, limit: number): number {
  const { grid, aligned } = surroundings;
  const start = blockStart(grid, firstWritten);
  let earliest = start;
  while (earliest >= grid.blockSize && isUnusedBlock(surroundings, earliest - grid.blockSize, limit))
    earliest -= grid.blockSize;
  // Erased blocks after other data are as likely to be that data's padding.
  return earliest === 0 && aligned ? 0 : start;
}

/** Widens the span of the valid nodes to the blocks that belong with them. Nothing from `limit` on does. */
export function findExtent(surroundings: Surroundings, written: Range, limit: number): Range {
  const { data, endian, grid, aligned } = surroundings;
  const { blockSize } = grid;
  const start = findStart(surroundings, written.start, limit);
  const startsFile = start === 0 && aligned;
  const endOfBlock = (offset: number): number => Math.min(limit, blockStart(grid, offset) + blockSize);

  // Zeros from the last node on are padding if they fill the file, or if erased flash follows them.
  // Among other data, they may belong to that.
  let usedEnd = Math.min(written.end, limit);
  const zerosEnd = skipSourceFill(data, 0, usedEnd, limit);
  if (zerosEnd > usedEnd) {
    if (zerosEnd === limit && startsFile) return { start, end: limit };
    if (zerosEnd < limit && isFilled(data.read(zerosEnd, endOfBlock(zerosEnd) - zerosEnd), ERASED))
      usedEnd = zerosEnd;
  }

  // Other data may begin inside the last block, unless the file is known to be whole blocks.
  let end = endOfBlock(Math.max(start, usedEnd - 1));
  const isWholeBlocks = startsFile && limit % blockSize === 0 && grid.source !== 'assumed';
  if (!isWholeBlocks) {
    const rest = data.read(usedEnd, end - usedEnd);
    if (!isUnused(rest, endian))
      return { start, end: usedEnd + alignDown(skipFill(rest, ERASED), NODE_ALIGNMENT) };
  }
  while (end < limit && isUnusedBlock(surroundings, end, limit)) end = Math.min(limit, end + blockSize);
  return { start, end };
}

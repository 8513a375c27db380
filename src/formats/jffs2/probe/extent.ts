// Decides where a file system starts and ends among other data. What it claims, an edit may erase.
import { type Endian, ERASED, isFilled, sameBytes, skipFill } from '../../../base/bytes.js';
import { bitCount, type Range } from '../../../base/numbers.js';
import { type ByteSource, skipSourceFill } from '../../../mtd/store/source.js';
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
function isUnused(bytes: Uint8Array, endian: Endian): boolean {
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
  return (
    (isDump && isBad(start)) || isUnused(data.read(start, Math.min(grid.blockSize, limit - start)), endian)
  );
}

/** Widens the span of the valid nodes to the blocks that belong with them. Nothing from `limit` on does. */
export function findExtent(surroundings: Surroundings, written: Range, limit: number): Range {
  const { data, endian, grid, aligned } = surroundings;
  const { blockSize } = grid;
  let start = blockStart(grid, written.start);
  let earliest = start;
  while (earliest >= blockSize && isUnusedBlock(surroundings, earliest - blockSize, limit))
    earliest -= blockSize;
  // Erased blocks after other data are as likely to be that data's padding.
  if (earliest === 0 && aligned) start = 0;

  let lastEnd = Math.min(written.end, limit);
  // Zeros from the last node on are padding if they fill the file, or if erased flash follows them.
  // Among other data, they may belong to that.
  const zerosEnd = skipSourceFill(data, 0, lastEnd, limit);
  const hasZeros = zerosEnd > lastEnd;
  if (hasZeros && zerosEnd === limit && start === 0 && aligned) return { start, end: limit };
  const zerosBlockEnd = Math.min(limit, blockStart(grid, zerosEnd) + blockSize);
  if (hasZeros && zerosEnd < limit && isFilled(data.read(zerosEnd, zerosBlockEnd - zerosEnd), ERASED))
    lastEnd = zerosEnd;

  let end = Math.min(limit, blockStart(grid, Math.max(start, lastEnd - 1)) + blockSize);
  const isWholeFile = start === 0 && aligned && limit % blockSize === 0 && grid.source !== 'assumed';
  if (!isWholeFile && !isUnused(data.read(lastEnd, end - lastEnd), endian)) {
    const erased = skipFill(data.read(lastEnd, end - lastEnd), ERASED);
    return { start, end: lastEnd + erased - (erased % NODE_ALIGNMENT) };
  }
  while (end < limit && isUnusedBlock(surroundings, end, limit)) end = Math.min(limit, end + blockSize);
  return { start, end };
}

import { corrupt } from '../../../base/errors.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import {
  EXTENT,
  EXTENT_HEADER,
  EXTENT_INDEX,
  EXTENT_MAGIC,
  LE,
  MAX_EXTENT,
  MAX_EXTENT_DEPTH,
  WORD,
} from '../layout.js';
import type { Inode } from './inode.js';

export interface ExtentEntry {
  logical: number;
  block: number;
  /** How many blocks the extent has. Zero in an entry that leads to another node. */
  count: number;
  isUnwritten: boolean;
}

export const entryOffset = (index: number): number => EXTENT_HEADER.size + index * EXTENT.size;

/** `wantedDepth` is what the parent implies; the root has none. */
export function readExtentNode(
  bytes: Uint8Array,
  wantedDepth?: number,
): { depth: number; entries: ExtentEntry[] } {
  const { magic, count, limit, depth } = EXTENT_HEADER.read(bytes, LE);
  const fits =
    limit > 0 && count <= limit && (count > 0 || depth === 0) && entryOffset(limit) <= bytes.length;
  if (magic !== EXTENT_MAGIC || !fits || depth > MAX_EXTENT_DEPTH || depth !== (wantedDepth ?? depth))
    throw corrupt('a node of the extent tree is malformed');
  const entries = Array.from({ length: count }, (_, index): ExtentEntry => {
    const entry =
      depth > 0
        ? { ...EXTENT_INDEX.read(bytes, LE, entryOffset(index)), length: 0 }
        : EXTENT.read(bytes, LE, entryOffset(index));
    const isUnwritten = entry.length > MAX_EXTENT;
    const block = entry.block + entry.blockHigh * WORD_RANGE;
    return {
      logical: entry.logical,
      block,
      count: entry.length - (isUnwritten ? MAX_EXTENT : 0),
      isUnwritten,
    };
  });
  return { depth, entries };
}

/** How many entries a node of this size holds. In a block, what is left over has room for the checksum. */
export const extentCapacity = (size: number): number => Math.floor((size - EXTENT_HEADER.size) / EXTENT.size);

export function writeExtentNode(bytes: Uint8Array, depth: number, entries: readonly ExtentEntry[]): void {
  const limit = extentCapacity(bytes.length);
  EXTENT_HEADER.write(bytes.fill(0), LE, { magic: EXTENT_MAGIC, count: entries.length, limit, depth });
  for (const [index, { logical, block: address, count, isUnwritten }] of entries.entries()) {
    const block = address % WORD_RANGE;
    const blockHigh = Math.floor(address / WORD_RANGE);
    const length = count + (isUnwritten ? MAX_EXTENT : 0);
    if (depth > 0) EXTENT_INDEX.write(bytes, LE, { logical, block, blockHigh }, entryOffset(index));
    else EXTENT.write(bytes, LE, { logical, length, block, blockHigh }, entryOffset(index));
  }
}

/** For a node in a block of its own: where its checksum lies, and what it should be. */
function checksumOf(inode: Inode, bytes: Uint8Array): { at: number; value: number } {
  const at = entryOffset(EXTENT_HEADER.get('limit', bytes, LE));
  return { at, value: crc32c(bytes.subarray(0, at), inode.checksumSeed) };
}

export function extentChecksumOk(inode: Inode, bytes: Uint8Array): boolean {
  if (!inode.fs.sb.hasChecksums) return true;
  const { at, value } = checksumOf(inode, bytes);
  return WORD.get('value', bytes, LE, at) === value;
}

export function updateExtentChecksum(inode: Inode, bytes: Uint8Array): void {
  if (!inode.fs.sb.hasChecksums) return;
  const { at, value } = checksumOf(inode, bytes);
  WORD.set('value', bytes, LE, value, at);
}

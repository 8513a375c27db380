import { corrupt } from '../../../base/errors.js';
import { firstWhere } from '../../../base/search.js';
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

/** An extent, or at a `depth` above the leaves an entry that leads to another node. */
export function readExtentEntry(bytes: Uint8Array, at: number, depth = 0): ExtentEntry {
  const entry = depth > 0 ? EXTENT_INDEX.read(bytes, LE, at) : EXTENT.read(bytes, LE, at);
  const length = depth > 0 ? 0 : EXTENT.get('length', bytes, LE, at);
  const isUnwritten = length > MAX_EXTENT;
  return {
    logical: entry.logical,
    block: entry.block + entry.blockHigh * WORD_RANGE,
    count: length - (isUnwritten ? MAX_EXTENT : 0),
    isUnwritten,
  };
}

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
  const entries: ExtentEntry[] = [];
  for (let index = 0; index < count; index++) entries.push(readExtentEntry(bytes, entryOffset(index), depth));
  return { depth, entries };
}

export function isEmptyRoot(map: Uint8Array): boolean {
  return EXTENT_HEADER.get('count', map, LE) === 0 && readExtentNode(map).depth === 0;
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

/**
 * The block that holds the file's block `logical`, by a binary search of each node on the way. Undefined in a hole, an
 * unwritten extent or a malformed tree, which only a walk of the map can tell apart.
 */
export function searchExtents({ fs, map }: Inode, logical: number): number | undefined {
  let bytes = map;
  for (let level = Math.min(EXTENT_HEADER.get('depth', map, LE), MAX_EXTENT_DEPTH); level >= 0; level--) {
    const { magic, count, depth } = EXTENT_HEADER.read(bytes, LE);
    if (magic !== EXTENT_MAGIC || depth !== level || count > extentCapacity(bytes.length)) break;
    const after = firstWhere(
      count,
      (index) => EXTENT.get('logical', bytes, LE, entryOffset(index)) > logical,
    );
    if (after === 0) break;
    const entry = readExtentEntry(bytes, entryOffset(after - 1), depth);
    const skipped = depth > 0 ? 0 : logical - entry.logical;
    if (fs.whyUnusable(entry.block, skipped + 1)) break;
    if (depth === 0) return skipped < entry.count && !entry.isUnwritten ? entry.block + skipped : undefined;
    bytes = fs.block(entry.block);
  }
  return undefined;
}

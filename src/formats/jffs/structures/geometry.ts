import type { Endian } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { formatSize, isPowerOfTwo, MAX_U32 } from '../../../base/numbers.js';
import { CHUNKS_PER_BLOCK, MAX_ERASE_SIZE, MIN_ERASE_SIZE, RESERVED_BLOCKS, WORD } from '../layout.js';

/** What must be known of a device before it can be scanned. */
export interface Geometry {
  endian: Endian;
  eraseSize: number;
  eraseSizeSource: 'given' | 'node sizes' | 'assumed';
  /** The longest node to write, header and all, that Linux is sure to accept. */
  longestNode: number;
  /** The log lies among other data, and the erased blocks before it may be its partition's or be padding. */
  mayStartEarlier: boolean;
}

/** The most data that a node may hold. */
export function chunkSize(eraseSize: number): number {
  return eraseSize / CHUNKS_PER_BLOCK;
}

/** The smallest erase size that the image allows. Nodes that suit it suit any larger one. */
export function leastEraseSize({ eraseSize, eraseSizeSource, longestNode }: Geometry): number {
  return eraseSizeSource === 'assumed' ? (longestNode + WORD) * CHUNKS_PER_BLOCK : eraseSize;
}

/** The free space that Linux wants left after a deletion. */
export function deletionReserve(eraseSize: number): number {
  return RESERVED_BLOCKS * eraseSize;
}

/** The free space that Linux wants left after any other change. */
export function writeReserve(eraseSize: number): number {
  return deletionReserve(eraseSize) + chunkSize(eraseSize);
}

export function requireValidEraseSize(eraseSize: number): void {
  if (isPowerOfTwo(eraseSize) && eraseSize >= MIN_ERASE_SIZE && eraseSize <= MAX_ERASE_SIZE) return;
  const range = `${formatSize(MIN_ERASE_SIZE)} to ${formatSize(MAX_ERASE_SIZE)}`;
  throw new FlashfsError('usage', `--erase-size is ${eraseSize}; JFFS takes a power of two from ${range}`);
}

export function requireAddressable(size: number): void {
  if (size > MAX_U32) throw new FlashfsError('limit', `JFFS cannot address ${formatSize(size)} of flash`);
}

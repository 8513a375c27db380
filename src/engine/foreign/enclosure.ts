// Tells where a foreign file system ends, or a UBI that a search for one type has not seen. An image of ours may be stored inside one, as a file
// or a volume. Its bytes are then not in one piece, so detection must pass over it.
import { fromBytes } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import { decodeEcHeader } from '../../mtd/ubi/headers.js';
import { HEADER_SIZE, EC_MAGIC_TEXT as UBI_MAGIC } from '../../mtd/ubi/layout.js';
import * as layout from './layout.js';
import { partitionsOf, signatureOf } from './signature.js';

/** A header is sought this far before a place, which covers the blocks of all but the largest chips. */
const LARGEST_UBI_BLOCK = 4 * MIB;

const SIZES: Readonly<Record<string, (head: Uint8Array) => number>> = {
  SquashFS(head) {
    const { major, bytesUsed } = layout.SQUASHFS.read(head, 'little');
    return major === layout.SQUASHFS_MAJOR ? bytesUsed : 0;
  },
  UBIFS(head) {
    const { blocks, blockSize } = layout.UBIFS.read(head, 'little');
    return blocks * blockSize;
  },
  EROFS(head) {
    const { blocks, blockBits } = layout.EROFS.read(head, 'little');
    return blocks * 2 ** blockBits;
  },
  FAT(head) {
    const { sectorSize, fewSectors, sectors } = layout.FAT.read(head, 'little');
    return sectorSize * (fewSectors || sectors);
  },
};

/** 0 if it is unknown. */
export function foreignSize(source: ByteSource): number {
  const head = source.read(0, layout.HEAD_SIZE);
  const sizeOf = head.length === layout.HEAD_SIZE ? SIZES[signatureOf(source)?.name ?? ''] : undefined;
  return sizeOf?.(head) ?? 0;
}

function isUbiHeader(source: ByteSource, at: number): boolean {
  return decodeEcHeader(source.read(at, HEADER_SIZE)) !== undefined;
}

function ubiHeaderBefore(source: ByteSource, end: number): number | undefined {
  const start = Math.max(0, end - LARGEST_UBI_BLOCK);
  const window = fromBytes(source.read(start, end - start));
  for (
    let at = window.lastIndexOf(UBI_MAGIC);
    at >= 0;
    at = at > 0 ? window.lastIndexOf(UBI_MAGIC, at - 1) : -1
  )
    if (isUbiHeader(source, start + at)) return start + at;
  return undefined;
}

/** UBI starts with two blocks of its own, so a volume's block has another before it to measure by. */
export function ubiEnd(source: ByteSource, offset: number): number | undefined {
  const own = ubiHeaderBefore(source, offset + UBI_MAGIC.length);
  const previous = own === undefined ? undefined : ubiHeaderBefore(source, own);
  if (own === undefined || previous === undefined) return own === offset ? offset + HEADER_SIZE : undefined;
  const stride = own - previous;
  let end = own + stride;
  if (offset >= end) return undefined;
  while (isUbiHeader(source, end)) end += stride;
  return end;
}

/** Where the foreign file system that holds `offset` ends, if there is one. */
export function enclosureEnd(source: ByteSource, offset: number): number | undefined {
  const starts = [0, ...partitionsOf(source).map((partition) => partition.offset)];
  const start = Math.max(...starts.filter((each) => each <= offset));
  // At the very start, a foreign boot sector is left over from before ours was made.
  const end = start === offset ? start : start + foreignSize(sliceSource(source, start));
  return offset < end ? end : undefined;
}

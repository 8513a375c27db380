// Writes a file's content.
import { concat, copyOf, isFilled, zeros } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { decrypted, encrypted, type InodeKey } from '../../shared/fscrypt/inode-key.js';
import { INODE_MAP } from '../layout.js';
import { maxFileSize } from '../limits.js';
import { inlineTail } from '../read/content.js';
import { blockAt } from '../read/map.js';
import { has } from '../structures/features.js';
import type { Inode } from '../structures/inode.js';
import type { Allocator } from './allocator.js';
import { fitsInline, inlineContent, storeInline, takeInline } from './inline.js';
import { mapRun } from './mapping.js';

/** The plain text of one of the file's blocks. Undefined in a hole. */
function readBlock(inode: Inode, logical: number, key?: InodeKey): Uint8Array | undefined {
  const { fs } = inode;
  const block = blockAt(inode, logical);
  return block === 0 ? undefined : decrypted(fs.readData(block), logical * fs.sb.blockSize, key);
}

/** Writes whole blocks, from the file's block `logical` on. */
function writeBlocks(
  allocator: Allocator,
  inode: Inode,
  logical: number,
  plain: Uint8Array,
  key?: InodeKey,
): void {
  const { fs } = inode;
  const { blockSize } = fs.sb;
  const bytes = encrypted(plain, logical * blockSize, key);
  const total = bytes.length / blockSize;
  for (let done = 0; done < total; ) {
    const { block, count } = mapRun(allocator, inode, logical + done, total - done);
    fs.changes.data.push({ block, bytes: bytes.subarray(done * blockSize, (done + count) * blockSize) });
    done += count;
  }
}

/** Clears what lies past the file's end in its last block, which must not show if the file grows. */
export function zeroTail(allocator: Allocator, inode: Inode, key?: InodeKey): void {
  const { fs, size } = inode;
  if (inode.is('inlineData')) {
    inode.changeMap().fill(0, size);
    inlineTail(inode).fill(0, Math.max(0, size - INODE_MAP.size));
  }
  const used = size % fs.sb.blockSize;
  const logical = Math.floor(size / fs.sb.blockSize);
  const bytes = used === 0 ? undefined : readBlock(inode, logical, key);
  if (bytes && !isFilled(bytes.subarray(used), 0))
    writeBlocks(allocator, inode, logical, copyOf(bytes).fill(0, used), key);
}

/** Pads `bytes` to whole blocks with what the file has before and after them. */
function wholeBlocks(inode: Inode, offset: number, bytes: Uint8Array, key?: InodeKey): Uint8Array {
  const { blockSize } = inode.fs.sb;
  const first = Math.floor(offset / blockSize);
  const lead = offset % blockSize;
  const count = Math.ceil((lead + bytes.length) / blockSize);
  if (count * blockSize === bytes.length) return bytes;
  const whole = zeros(count * blockSize);
  for (const index of new Set([0, count - 1])) {
    const old = readBlock(inode, first + index, key);
    if (old) whole.set(old, index * blockSize);
  }
  whole.set(bytes, lead);
  return whole;
}

/** Writes whole blocks, except those of zeros that would lie over a hole. */
function writeSparse(
  allocator: Allocator,
  inode: Inode,
  first: number,
  whole: Uint8Array,
  isHole: (logical: number) => boolean,
  key?: InodeKey,
): void {
  const { blockSize } = inode.fs.sb;
  const total = whole.length / blockSize;
  const staysHole = (index: number): boolean =>
    isFilled(whole, 0, index * blockSize, (index + 1) * blockSize) && isHole(first + index);
  for (let start = 0; start < total; ) {
    let end = start;
    // The first byte settles most blocks.
    while (end < total && (whole[end * blockSize] !== 0 || !staysHole(end))) end++;
    if (end > start)
      writeBlocks(allocator, inode, first + start, whole.subarray(start * blockSize, end * blockSize), key);
    start = end + 1;
  }
}

function writeRange(
  allocator: Allocator,
  inode: Inode,
  offset: number,
  bytes: Uint8Array,
  key?: InodeKey,
): void {
  const first = Math.floor(offset / inode.fs.sb.blockSize);
  const isHole = (logical: number): boolean => blockAt(inode, logical) === 0;
  writeSparse(allocator, inode, first, wholeBlocks(inode, offset, bytes, key), isHole, key);
}

/** `bytes` are whole blocks, `offset` starts one, and the file has nothing from there on. Its size is left alone. */
export function appendContent(allocator: Allocator, inode: Inode, offset: number, bytes: Uint8Array): void {
  writeSparse(allocator, inode, offset / inode.fs.sb.blockSize, bytes, () => true);
}

/** Moves the file's content out of its inode, if it is there. */
function moveToBlocks(allocator: Allocator, inode: Inode): void {
  if (inode.is('inlineData')) writeRange(allocator, inode, 0, takeInline(inode));
}

/** Makes the file `size` bytes long. The caller frees any blocks past that. */
export function setSize(allocator: Allocator, inode: Inode, size: number, key?: InodeKey): void {
  const { sb } = inode.fs;
  if (inode.is('inlineData') && fitsInline(inode, size)) {
    storeInline(inode, concat([inlineContent(inode).subarray(0, size)], size));
    return;
  }
  moveToBlocks(allocator, inode);
  const most = maxFileSize(sb.blockSize, inode.is('extents'), has(sb, 'huge_file'));
  if (size > Math.max(most, inode.size))
    throw new FlashfsError('limit', `a file with indirect blocks has at most ${most} bytes`);
  if (size < inode.size) inode.size = size;
  zeroTail(allocator, inode, key);
  inode.size = size;
}

/** `bytes` is not copied, and must last until the changes are taken. An encrypted file needs its `key`. */
export function writeContent(
  allocator: Allocator,
  inode: Inode,
  offset: number,
  bytes: Uint8Array,
  key?: InodeKey,
): void {
  const size = Math.max(inode.size, offset + bytes.length);
  if (fitsInline(inode, size)) {
    const content = zeros(size);
    content.set(inlineContent(inode));
    content.set(bytes, offset);
    storeInline(inode, content);
    return;
  }
  moveToBlocks(allocator, inode);
  if (size > inode.size) setSize(allocator, inode, size, key);
  writeRange(allocator, inode, offset, bytes, key);
}

import { copyOf } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { compareNames, toBytes } from '../../../base/names.js';
import { alignUp, sum } from '../../../base/numbers.js';
import type { StoredXattr } from '../../shared/stored-xattr.js';
import { INODE, LE, WORD, XATTR_ENTRY, XATTR_HEADER, XATTR_MAGIC } from '../layout.js';
import { type Inode, setWord } from '../structures/inode.js';
import { referencesTo, setReferences } from '../structures/xattr.js';
import { blockHash, entryHash } from '../structures/xattr-hash.js';
import type { Allocator } from './allocator.js';
import { takeBlock } from './files.js';

const entrySize = ({ name }: StoredXattr): number => alignUp(XATTR_ENTRY.size + name.length, WORD.size);
const valueSize = ({ value }: StoredXattr): number => alignUp(value.length, WORD.size);
const sizeOf = (xattr: StoredXattr): number => entrySize(xattr) + valueSize(xattr);

/**
 * Entries grow from `first` and values from the end. Returns the hash of them all. In an inode they get no hash,
 * since the ext3 driver would leave it stale when it changes the value.
 */
function pack(area: Uint8Array, first: number, xattrs: StoredXattr[], isHashed: boolean): number {
  let at = first;
  let valueAt = area.length;
  const hashes = xattrs.map((xattr) => {
    const { prefix, name, value } = xattr;
    valueAt -= valueSize(xattr);
    area.set(value, valueAt);
    area.set(toBytes(name), at + XATTR_ENTRY.size);
    const hash = isHashed ? entryHash(name, area.subarray(valueAt, valueAt + valueSize(xattr))) : 0;
    const fields = { nameLength: name.length, prefix, valueSize: value.length, hash };
    XATTR_ENTRY.write(area, LE, { ...fields, valueAt: value.length > 0 ? valueAt : 0 }, at);
    at += entrySize(xattr);
    return hash;
  });
  return blockHash(hashes);
}

/** Puts as many as fit in the inode's `spare` bytes, largest first. The rest are sorted as an xattr block needs. */
function divideXattrs(
  xattrs: StoredXattr[],
  spare: number,
): { inInode: StoredXattr[]; inBlock: StoredXattr[] } {
  const inOrder = xattrs.toSorted(
    (a, b) => a.prefix - b.prefix || a.name.length - b.name.length || compareNames(a.name, b.name),
  );
  // A magic comes first, and a zero word ends the entries.
  let room = spare - 2 * WORD.size;
  const inInode: StoredXattr[] = [];
  for (const xattr of inOrder.toSorted((a, b) => sizeOf(b) - sizeOf(a))) {
    if (sizeOf(xattr) > room) continue;
    room -= sizeOf(xattr);
    inInode.push(xattr);
  }
  return { inInode, inBlock: inOrder.filter((xattr) => !inInode.includes(xattr)) };
}

export function dropXattrBlock(allocator: Allocator, inode: Inode): void {
  const { fs, xattrBlock } = inode;
  if (xattrBlock === 0) return;
  const references = referencesTo(fs, xattrBlock);
  if (references > 1) setReferences(fs, xattrBlock, references - 1);
  else allocator.free({ start: xattrBlock, end: xattrBlock + 1 });
  inode.space -= fs.sb.blockSize * fs.sb.clusterBlocks;
  inode.set({ xattrBlock: 0, xattrBlockHigh: 0 });
}

/** Replaces all of an inode's xattrs. */
export function writeXattrs(allocator: Allocator, inode: Inode, xattrs: StoredXattr[]): void {
  const { fs, fieldsEnd } = inode;
  // The values may be views of the very bytes that are about to be cleared.
  const copies = xattrs.map((xattr) => ({ ...xattr, value: copyOf(xattr.value) }));
  const { blockSize, inodeSize } = fs.sb;
  const { inInode, inBlock } = divideXattrs(copies, fieldsEnd === INODE.size ? 0 : inodeSize - fieldsEnd);
  const excess = XATTR_HEADER.size + sum(inBlock, sizeOf) + WORD.size - blockSize;
  if (excess > 0)
    throw new FlashfsError('limit', `its xattrs are ${excess} bytes too large for a block of ${blockSize}`);
  fs.setFeature('ext_attr', true);
  const spare = inode.change().fill(0, fieldsEnd).subarray(fieldsEnd);
  if (inInode.length > 0) {
    setWord(spare, 0, XATTR_MAGIC);
    pack(spare.subarray(WORD.size), 0, inInode, false);
  }
  if (inode.xattrBlock !== 0 && (inBlock.length === 0 || referencesTo(fs, inode.xattrBlock) > 1))
    dropXattrBlock(allocator, inode);
  if (inBlock.length === 0) return;
  if (inode.xattrBlock === 0) inode.set({ xattrBlock: takeBlock(allocator, inode) });
  const bytes = fs.replace(inode.xattrBlock);
  const hash = pack(bytes, XATTR_HEADER.size, inBlock, true);
  XATTR_HEADER.write(bytes, LE, { magic: XATTR_MAGIC, references: 1, blocks: 1, hash });
}

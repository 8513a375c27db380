// Lays out xattrs in an inode or a block: entries from the start, and their values from the end.
import { toBytes } from '../../../base/names.js';
import { alignUp } from '../../../base/numbers.js';
import type { StoredXattr } from '../../shared/stored-xattr.js';
import { INODE, LE, WORD, XATTR_ENTRY, XATTR_HEADER, XATTR_MAGIC } from '../layout.js';
import { type Inode, setWord } from './inode.js';
import { setReferences, type Xattr } from './xattr.js';
import { blockHash, entryHash } from './xattr-hash.js';

/** An xattr to be stored. One whose value has an inode of its own keeps the hash that it has. */
export type NewXattr = StoredXattr & Partial<Pick<Xattr, 'external' | 'hash'>>;

const entrySize = ({ name }: NewXattr): number => alignUp(XATTR_ENTRY.size + name.length, WORD.size);
const valueSize = ({ value }: NewXattr): number => alignUp(value.length, WORD.size);
export const xattrSize = (xattr: NewXattr): number => entrySize(xattr) + valueSize(xattr);

/** A magic comes first, and a zero word ends the entries. */
export const roomInInode = ({ fs, fieldsEnd }: Inode): number =>
  fieldsEnd === INODE.size ? 0 : fs.sb.inodeSize - fieldsEnd - 2 * WORD.size;

export const roomInBlock = (blockSize: number): number => blockSize - XATTR_HEADER.size - WORD.size;

/**
 * Returns the hash of all entries. In an inode they get no hash, since the ext3 driver would leave it stale when it
 * changes the value.
 */
function pack(area: Uint8Array, first: number, xattrs: NewXattr[], isHashed: boolean): number {
  let at = first;
  let valueAt = area.length;
  const hashes = xattrs.map((xattr) => {
    const { prefix, name, value, external } = xattr;
    valueAt -= valueSize(xattr);
    area.set(value, valueAt);
    area.set(toBytes(name), at + XATTR_ENTRY.size);
    const ownHash = isHashed ? entryHash(name, area.subarray(valueAt, valueAt + valueSize(xattr))) : 0;
    const fields = {
      nameLength: name.length,
      prefix,
      valueAt: value.length > 0 ? valueAt : 0,
      valueIno: external?.ino ?? 0,
      valueSize: external?.size ?? value.length,
      hash: external ? (xattr.hash ?? 0) : ownHash,
    };
    XATTR_ENTRY.write(area, LE, fields, at);
    at += entrySize(xattr);
    return fields.hash;
  });
  return blockHash(hashes);
}

/** The xattrs must fit. Their values may be views of the bytes that they replace. */
export function storeInInode(inode: Inode, xattrs: NewXattr[]): void {
  const spare = new Uint8Array(inode.fs.sb.inodeSize - inode.fieldsEnd);
  if (xattrs.length > 0) {
    setWord(spare, 0, XATTR_MAGIC);
    pack(spare.subarray(WORD.size), 0, xattrs, false);
  }
  inode.change().set(spare, inode.fieldsEnd);
}

/** Fills the inode's xattr block, which no other inode may share. */
export function storeInBlock({ fs, xattrBlock }: Inode, xattrs: NewXattr[]): void {
  const bytes = fs.replace(xattrBlock);
  const hash = pack(bytes, XATTR_HEADER.size, xattrs, true);
  XATTR_HEADER.write(bytes, LE, { magic: XATTR_MAGIC, blocks: 1, hash });
  setReferences(fs, xattrBlock, 1);
}

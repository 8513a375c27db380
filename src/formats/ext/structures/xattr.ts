// An inode keeps xattrs after its own fields, and in one block that others may share.
import { corrupt } from '../../../base/errors.js';
import { fromBytes } from '../../../base/names.js';
import { alignUp } from '../../../base/numbers.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { type StoredXattr, XattrScheme } from '../../shared/stored-xattr.js';
import {
  INLINE_XATTR,
  LE,
  MAX_XATTR_VALUE,
  WORD,
  XATTR_ENTRY,
  XATTR_HEADER,
  XATTR_MAGIC,
  XATTR_PREFIXES,
} from '../layout.js';
import { crcOfBlockNumber, crcWithout } from './checksum.js';
import type { Filesystem } from './filesystem.js';
import { type Inode, wordAt } from './inode.js';
import { entryHash } from './xattr-hash.js';

export const XATTRS: XattrScheme = new XattrScheme('ext', XATTR_PREFIXES);

export interface Xattr extends StoredXattr {
  /** A large value is the content of an inode, and `value` is then empty. */
  external?: { ino: number; size: number };
  /** Zero if the entry has none. */
  hash: number;
  /** The value in whole words, as the hash takes it. */
  padded: Uint8Array;
}

/** The entries start at `first`. Each gives the offset of its value from the start of `area`. */
function parse(area: Uint8Array, first: number): Xattr[] {
  const xattrs: Xattr[] = [];
  let at = first;
  let lowest = area.length;
  let total = 0;
  while (WORD.get('value', area, LE, at) !== 0) {
    const { nameLength, prefix, valueAt, valueIno, valueSize, hash } = XATTR_ENTRY.read(area, LE, at);
    const nameAt = at + XATTR_ENTRY.size;
    const name = fromBytes(area.subarray(nameAt, nameAt + nameLength));
    const ownSize = valueIno === 0 ? valueSize : 0;
    const padded = area.subarray(valueAt, valueAt + alignUp(ownSize, WORD.size));
    if (name.includes('\0')) throw corrupt("an xattr's name is malformed");
    if (valueSize > MAX_XATTR_VALUE || padded.length < alignUp(ownSize, WORD.size))
      throw corrupt("an xattr's value lies outside its place");
    if (ownSize > 0) lowest = Math.min(lowest, valueAt);
    total += ownSize;
    xattrs.push({
      prefix,
      hash,
      padded,
      name,
      value: area.subarray(valueAt, valueAt + ownSize),
      external: valueIno === 0 ? undefined : { ino: valueIno, size: valueSize },
    });
    at = alignUp(nameAt + nameLength, WORD.size);
  }
  if (lowest < at + WORD.size || total > area.length - lowest) throw corrupt('xattrs overlap one another');
  return xattrs;
}

export const isInlineTail = ({ prefix, name }: StoredXattr): boolean =>
  prefix === INLINE_XATTR.prefix && name === INLINE_XATTR.name;

export function xattrsInInode(inode: Inode): Xattr[] {
  const area = inode.bytes.subarray(inode.fieldsEnd);
  const hasXattrs = area.length >= 2 * WORD.size && wordAt(area, 0) === XATTR_MAGIC;
  return hasXattrs ? parse(area.subarray(WORD.size), 0) : [];
}

export function xattrsInBlock({ fs, xattrBlock }: Inode): Xattr[] {
  if (xattrBlock === 0) return [];
  const reason = fs.whyUnusable(xattrBlock);
  if (reason) throw corrupt(`the xattr ${reason}`);
  const bytes = fs.block(xattrBlock);
  const { magic, blocks } = XATTR_HEADER.read(bytes, LE);
  if (magic !== XATTR_MAGIC || blocks !== 1) throw corrupt(`block ${xattrBlock} holds no xattrs`);
  return parse(bytes, XATTR_HEADER.size);
}

export const storedXattrs = (inode: Inode): Xattr[] => [...xattrsInInode(inode), ...xattrsInBlock(inode)];

export const matchesHash = ({ name, hash }: Xattr, words: Uint8Array): boolean =>
  hash === entryHash(name, words) || hash === entryHash(name, words, true);

export const xattrHashOk = (xattr: Xattr): boolean =>
  xattr.hash === 0 || xattr.external !== undefined || matchesHash(xattr, xattr.padded);

/** An inode that holds an xattr's value counts its users in its ctime and version. */
export const usersOfValue = (valueInode: Inode): number =>
  valueInode.get('ctime') * WORD_RANGE + valueInode.get('version');

export function setUsersOfValue(valueInode: Inode, users: number): void {
  valueInode.set({ ctime: Math.floor(users / WORD_RANGE), version: users % WORD_RANGE });
}

/** Lustre's value inodes point back at their one user, and have neither a count nor a checksum. */
export const isLustreValue = (valueInode: Inode, user: Inode): boolean =>
  valueInode.get('mtime') >>> 0 === user.ino && valueInode.get('generation') === user.get('generation');

const blockChecksum = (fs: Filesystem, block: number): number =>
  crcWithout(fs.block(block), crcOfBlockNumber(block, fs.sb.checksumSeed), XATTR_HEADER.fields.checksum);

export const xattrChecksumOk = (fs: Filesystem, block: number): boolean =>
  !fs.sb.hasChecksums || XATTR_HEADER.get('checksum', fs.block(block), LE) === blockChecksum(fs, block);

export const referencesTo = (fs: Filesystem, block: number): number =>
  XATTR_HEADER.get('references', fs.block(block), LE);

export function setReferences(fs: Filesystem, block: number, references: number): void {
  const bytes = fs.change(block);
  XATTR_HEADER.set('references', bytes, LE, references);
  if (fs.sb.hasChecksums) XATTR_HEADER.set('checksum', bytes, LE, blockChecksum(fs, block));
}

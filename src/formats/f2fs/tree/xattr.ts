// An inode's xattrs are one list, which starts in the inode and goes on in a node of its own.
import { concat, NO_BYTES } from '../../../base/bytes.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { fromBytes, toBytes } from '../../../base/names.js';
import { alignUp } from '../../../base/numbers.js';
import { type StoredXattr, XattrScheme } from '../../shared/stored-xattr.js';
import {
  LE,
  LIMITS,
  NODE_FOOTER,
  WORD,
  XATTR_ENTRY,
  XATTR_HEADER,
  XATTR_MAGIC,
  XATTR_NODE_OFFSET,
  XATTR_PREFIX,
} from '../layout.js';
import type { Inode } from '../structures/inode.js';
import type { Node } from '../structures/node.js';
import type { Filesystem } from './filesystem.js';

export const { fullName, fullValue, toStored } = new XattrScheme(LIMITS.title, XATTR_PREFIX);

/** Whether it is an ACL that Linux would fail to read. An unknown prefix is no fault: Linux only hides that xattr. */
export const isMalformed = (xattr: StoredXattr): boolean => !fullValue(xattr, LE);

export function xattrNode(fs: Filesystem, inode: Inode): Node | undefined {
  const nid = inode.get('xattrNid');
  return nid === 0 ? undefined : fs.node(nid, inode.ino, XATTR_NODE_OFFSET);
}

export const bodyOf = (node: Node): Uint8Array =>
  node.bytes.subarray(0, node.bytes.length - NODE_FOOTER.size);

export function readXattrs(fs: Filesystem, inode: Inode): StoredXattr[] {
  const node = xattrNode(fs, inode);
  const { end, nids } = inode.words;
  if (!node && inode.node.skipZeros(end, nids) === nids) return [];
  return parseXattrs(concat([inode.inlineXattrs, node ? bodyOf(node) : NO_BYTES]), inode.ino);
}

/** The values are views of `list`. */
export function parseXattrs(list: Uint8Array, ino: number): StoredXattr[] {
  const xattrs: StoredXattr[] = [];
  // Linux reads the entries whatever the header holds.
  for (let at = XATTR_HEADER.size; at + WORD.size <= list.length && WORD.get('value', list, LE, at) !== 0; ) {
    const { prefix, nameLength, valueLength } = XATTR_ENTRY.read(list, LE, at);
    const valueAt = at + XATTR_ENTRY.size + nameLength;
    if (valueAt + valueLength > list.length) throw corrupt(`an xattr of inode ${ino} runs past its space`);
    xattrs.push({
      prefix,
      name: fromBytes(list.subarray(valueAt - nameLength, valueAt)),
      value: list.subarray(valueAt, valueAt + valueLength),
    });
    at = alignUp(valueAt + valueLength, WORD.size);
  }
  return xattrs;
}

/** The list with its header and the word that ends it; nothing for no xattrs. */
export function encodeXattrs(xattrs: StoredXattr[]): Uint8Array {
  if (xattrs.length === 0) return NO_BYTES;
  const entries = xattrs.map(({ prefix, name, value }) => {
    const entry = concat([
      XATTR_ENTRY.encode(LE, { prefix, nameLength: name.length, valueLength: value.length }),
      toBytes(name),
      value,
    ]);
    return concat([entry], alignUp(entry.length, WORD.size));
  });
  return concat([
    XATTR_HEADER.encode(LE, { magic: XATTR_MAGIC, references: 1 }),
    ...entries,
    new Uint8Array(WORD.size),
  ]);
}

export function writeXattrs(fs: Filesystem, inode: Inode, xattrs: StoredXattr[]): void {
  const list = encodeXattrs(xattrs);
  const inline = inode.inlineXattrs;
  // fsck.f2fs allows the list no more bytes than one node holds, even though part of it lies in the inode.
  const room = fs.sb.blockSize - NODE_FOOTER.size;
  if (list.length > room)
    throw new FlashfsError('limit', `the xattrs take ${list.length} bytes, and F2FS has room for ${room}`);
  let node = xattrNode(fs, inode);
  if (list.length > inline.length) {
    node ??= fs.createNode(inode, XATTR_NODE_OFFSET, inode.type !== 'dir');
    bodyOf(node).fill(0).set(list.subarray(inline.length));
    fs.markDirty(node);
  } else if (node) fs.freeNode(inode, node);
  inline.fill(0).set(list.subarray(0, inline.length));
  inode.set({ xattrNid: list.length > inline.length ? (node as Node).nid : 0 });
  fs.markDirty(inode.node);
}

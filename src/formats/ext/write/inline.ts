// ext4's inline data. The first 60 bytes take the place of the inode's map, and the rest are the value of the xattr
// `system.data`, which must be in the inode too, even if it is empty.
import { concat, isFilled } from '../../../base/bytes.js';
import { fromText } from '../../../base/names.js';
import { sum } from '../../../base/numbers.js';
import { EXTENT_HEADER, INLINE_XATTR, INODE_MAP, LE } from '../layout.js';
import { inlineTail } from '../read/content.js';
import { has } from '../structures/features.js';
import type { Inode } from '../structures/inode.js';
import { isInlineTail, xattrsInInode } from '../structures/xattr.js';
import { type NewXattr, roomInInode, storeInInode, xattrSize } from '../structures/xattr-packing.js';
import { startMap } from './extents.js';

const otherXattrs = (inode: Inode): NewXattr[] =>
  xattrsInInode(inode).filter((xattr) => !isInlineTail(xattr));

const tailOf = (content: Uint8Array): NewXattr => ({
  prefix: INLINE_XATTR.prefix,
  name: fromText(INLINE_XATTR.name),
  value: content.subarray(INODE_MAP.size),
});

const hasEmptyMap = (inode: Inode): boolean =>
  inode.is('extents') ? EXTENT_HEADER.get('count', inode.map, LE) === 0 : isFilled(inode.map, 0);

/** Whether a file of this size can stay in its inode, or move there because it has no blocks. */
export function fitsInline(inode: Inode, size: number): boolean {
  const { sb } = inode.fs;
  if (size > sb.inodeSize || !has(sb, 'inline_data')) return false;
  if (inode.is('encrypted') || inode.is('dax')) return false;
  if (!inode.is('inlineData') && !hasEmptyMap(inode)) return false;
  return sum([...otherXattrs(inode), tailOf(new Uint8Array(size))], xattrSize) <= roomInInode(inode);
}

/** What the inode holds, up to its size. */
export const inlineContent = (inode: Inode): Uint8Array =>
  inode.is('inlineData') ? concat([inode.map, inlineTail(inode)]).subarray(0, inode.size) : new Uint8Array(0);

/** Makes this the whole content. It must fit. */
export function storeInline(inode: Inode, content: Uint8Array): void {
  storeInInode(inode, [tailOf(content), ...otherXattrs(inode)]);
  inode.changeMap().fill(0).set(content.subarray(0, INODE_MAP.size));
  inode.mark('extents', false);
  inode.mark('inlineData', true);
  inode.size = content.length;
}

/** Leaves the inode with an empty map. Returns what it held, which the caller puts in a block. */
export function takeInline(inode: Inode): Uint8Array {
  const content = inlineContent(inode);
  storeInInode(inode, otherXattrs(inode));
  inode.mark('inlineData', false);
  startMap(inode);
  return content;
}

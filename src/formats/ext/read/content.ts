import { concat, NO_BYTES } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { type ByteString, fromCString } from '../../../base/names.js';
import { MIB } from '../../../base/numbers.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import { denseContent } from '../../../vfs/tree/content.js';
import { decrypted, type InodeKey } from '../../shared/fscrypt/inode-key.js';
import { attempt, failedChecksum, type Note } from '../../shared/problem.js';
import { LE, WORD } from '../layout.js';
import { has } from '../structures/features.js';
import { Inode } from '../structures/inode.js';
import { isInlineTail, isLustreValue, matchesHash, type Xattr, xattrsInInode } from '../structures/xattr.js';
import { walkMap } from './map.js';

/** The part of an inode's inline data that its map has no room for. */
export function inlineTail(inode: Inode): Uint8Array {
  const tail = xattrsInInode(inode).find(isInlineTail);
  if (!tail) throw corrupt(`inode ${inode.ino} lacks the xattr that continues its inline data`);
  return tail.value;
}

export function* readContent(inode: Inode, note: Note, key?: InodeKey): Generator<Chunk> {
  const { fs, ino, size } = inode;
  const { blockSize } = fs.sb;
  if (!inode.hasBlocks) {
    const tail = inode.is('inlineData') && attempt(note, { code: 'bad-xattr', ino }, () => inlineTail(inode));
    const bytes = concat([inode.map, tail || NO_BYTES]);
    if (size > 0) yield { offset: 0, bytes: bytes.subarray(0, size) };
    return;
  }
  const end = Math.ceil(size / blockSize);
  for (const item of walkMap(inode, { start: 0, end })) {
    if (item.kind === 'fault') {
      const range = { start: item.range.start * blockSize, end: Math.min(size, item.range.end * blockSize) };
      if (range.start < range.end)
        note({ code: 'bad-data', message: `${item.reason}, so these bytes read as zeros`, ino, range });
    } else if (item.kind === 'index') {
      if (!item.checksumOk) note(failedChecksum('a node of the extent tree', ino, item.block));
    } else if (!item.isUnwritten) {
      const count = Math.min(item.count, end - item.logical);
      for (let done = 0; done < count; done += MIB / blockSize) {
        const offset = (item.logical + done) * blockSize;
        const bytes = fs.readData(item.block + done, Math.min(count - done, MIB / blockSize));
        yield { offset, bytes: decrypted(bytes, offset, key).subarray(0, size - offset) };
      }
    }
  }
}

export const wholeContent = (inode: Inode, note: Note): Uint8Array =>
  concat([...denseContent(readContent(inode, note), inode.size)]);

export function storedTarget(inode: Inode, note: Note): Uint8Array {
  if (inode.size >= inode.fs.sb.blockSize) throw corrupt("the symlink's target is impossibly long");
  return wholeContent(inode, note);
}

export function linkTarget(inode: Inode, note: Note): ByteString {
  const { ino, size } = inode;
  const target = fromCString(storedTarget(inode, note));
  if (size === 0 || target.length < size)
    note({
      code: 'bad-inode',
      message: "the symlink's target does not match its size",
      ino,
      block: inode.block,
    });
  return target;
}

/** The inode that holds the xattr's value, if it has one. Its `atime` field is the value's checksum. */
export function valueInodeOf(user: Inode, xattr: Xattr): Inode | undefined {
  const { fs } = user;
  if (!xattr.external) return undefined;
  const valueInode = new Inode(fs, xattr.external.ino);
  const isNamed =
    isLustreValue(valueInode, user) ||
    matchesHash(xattr, WORD.encode(LE, { value: valueInode.get('atime') >>> 0 }));
  if (
    !has(fs.sb, 'ea_inode') ||
    !valueInode.is('xattrValue') ||
    valueInode.size !== xattr.external.size ||
    !isNamed
  )
    throw corrupt(`inode ${valueInode.ino} does not hold the xattr's value`);
  return valueInode;
}

export function xattrValue(user: Inode, xattr: Xattr, note: Note): Uint8Array {
  const valueInode = valueInodeOf(user, xattr);
  if (!valueInode) return xattr.value;
  const bytes = wholeContent(valueInode, note);
  if (
    !isLustreValue(valueInode, user) &&
    crc32c(bytes, user.fs.sb.checksumSeed) !== valueInode.get('atime') >>> 0
  )
    note(failedChecksum("an xattr's value", user.ino, valueInode.block));
  return bytes;
}

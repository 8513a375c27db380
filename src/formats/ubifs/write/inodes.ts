// The inodes and entries that an operation writes.

import { NO_BYTES } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { Random } from '../../../base/random.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { type Attributes, type FileType, fullMode, typeOfMode } from '../../../vfs/contract/inode.js';
import { timesIn, timesOf } from '../../../vfs/contract/times.js';
import { COMPRESSORS, FIRST_INUM, INODE_FLAG, INUM_WATERMARK } from '../layout.js';
import type { Key } from '../structures/key.js';
import { encodeEntry, encodeInode, type InodeNode } from '../structures/leaves.js';
import { hasFlag } from '../structures/superblock.js';
import type { Session } from './session.js';

export const typeOf = ({ mode }: InodeNode): FileType => typeOfMode(mode) as FileType;

/** What a new inode takes from its directory, as in Linux. */
function inheritedFlags(parent: InodeNode, type: FileType): number {
  if (typeOf(parent) !== 'dir') return 0;
  return parent.flags & (INODE_FLAG.compress | INODE_FLAG.sync | (type === 'dir' ? INODE_FLAG.dirsync : 0));
}

/** An inode with one link and the next number. `parent` is its directory, or the host of an xattr. */
export function newInode(
  session: Session,
  parent: InodeNode,
  type: FileType,
  attributes: Attributes,
): InodeNode {
  const { committer, writer, parts } = session;
  const inum = Math.max(committer.highestInum, FIRST_INUM) + 1;
  if (inum >= INUM_WATERMARK) throw new FlashfsError('limit', 'this UBIFS has used up its inode numbers');
  committer.highestInum = inum;
  const { mode, uid, gid } = attributes;
  return {
    inum,
    creatSqnum: writer.nextSqnum(),
    mode: fullMode(type, mode),
    uid,
    gid,
    ...timesOf(attributes),
    nlink: 1,
    size: 0,
    flags: inheritedFlags(parent, type),
    comprType: type === 'file' ? parts.fs.sb.defaultCompr : COMPRESSORS.indexOf('none'),
    xattrCnt: 0,
    xattrSize: 0,
    xattrNames: 0,
    data: NO_BYTES,
  };
}

export function assignAttributes(inode: InodeNode, attributes: Partial<Attributes>): InodeNode {
  const { mode, uid = inode.uid, gid = inode.gid } = attributes;
  if (mode !== undefined) inode.mode = fullMode(typeOf(inode), mode);
  inode.uid = uid;
  inode.gid = gid;
  return Object.assign(inode, timesIn(attributes));
}

/** The node that deletes an inode, with its data. */
export const encodeDeletedInode = (inode: InodeNode): Uint8Array =>
  encodeInode({ ...inode, nlink: 0, data: NO_BYTES });

/** The node that gives `inode` a name, or with `isDeletion` takes it away. */
export function encodeName(
  { writer, parts }: Session,
  { key, name }: { key: Key; name: ByteString },
  inode: InodeNode,
  isDeletion = false,
): Uint8Array {
  // Linux draws the second hash at random. A seed from the image makes the same edit give the same bytes.
  const cookie = hasFlag(parts.fs.sb, 'doubleHash') ? new Random(writer.nextSqnum()).below(WORD_RANGE) : 0;
  return encodeEntry({ key, name, inum: isDeletion ? 0 : inode.inum, type: typeOf(inode), cookie });
}

// An xattr is an entry under its host, which leads to an inode that holds the value.
import type { ByteString } from '../../../base/names.js';
import { HEAD, INODE_FLAG, KEY_TYPE } from '../layout.js';
import { keysOf, xentKey } from '../structures/key.js';
import { decodeEntry, type EntryNode, encodeInode, type InodeNode, xattrSize } from '../structures/leaves.js';
import { maxXattrCount, requireStorableXattrList, XATTR_PERMISSIONS } from '../structures/xattrs.js';
import { encodeDeletedInode, encodeName, newInode } from './inodes.js';
import type { Session } from './session.js';

/** `host` has its new ctime. */
export function setXattr(session: Session, host: InodeNode, name: ByteString, value: Uint8Array): void {
  const { fs } = session.parts;
  const entry = fs.entry(host.inum, name, KEY_TYPE.xent);
  const { uid, gid, ctime } = host;
  const attributes = { mode: XATTR_PERMISSIONS, uid, gid, atime: ctime, mtime: ctime, ctime };
  const inode = entry ? fs.requireInode(entry.inum) : newInode(session, host, 'file', attributes);
  if (entry) count(host, name, inode, -1);
  inode.flags |= INODE_FLAG.xattr;
  inode.data = value;
  inode.size = value.length;
  count(host, name, inode, 1);
  if (!entry) requireStorableXattrList(host.xattrCnt, host.xattrNames, fs.sb.lebSize);
  const key = xentKey(host.inum, name, fs.sb.nameHash);
  const naming = entry ? [] : [encodeName(session, { key, name }, inode)];
  session.space.writeWithBudget([...naming, encodeInode(inode), encodeInode(host)], entry ? 0 : 2);
}

export function removeXattr(session: Session, host: InodeNode, name: ByteString): void {
  const { fs } = session.parts;
  const entry = fs.entry(host.inum, name, KEY_TYPE.xent) as EntryNode;
  const inode = fs.requireInode(entry.inum);
  count(host, name, inode, -1);
  session.space.write(HEAD.base, [
    encodeName(session, entry, inode, true),
    encodeDeletedInode(inode),
    encodeInode(host),
  ]);
}

/**
 * The nodes that delete an inode's xattrs along with it. A replay could not find their inodes through the entries, which
 * garbage collection may have erased by then. Those that would not fit one LEB are removed here and now.
 */
export function encodeXattrDeletions(session: Session, host: InodeNode): Uint8Array[] {
  const { fs } = session.parts;
  const entries = fs.tnc
    .range(...keysOf(host.inum, KEY_TYPE.xent))
    .map((branch) => fs.reader.leaf(branch, decodeEntry));
  for (const { name } of entries.splice(maxXattrCount(fs.sb.lebSize)))
    removeXattr(session, fs.requireInode(host.inum), name);
  return entries.map(({ inum }) => encodeDeletedInode(fs.requireInode(inum)));
}

function count(host: InodeNode, name: ByteString, { data }: InodeNode, sign: number): void {
  host.xattrCnt += sign;
  host.xattrNames += sign * name.length;
  host.xattrSize += sign * xattrSize(name, data.length);
}

// Adds and removes names, and keeps link counts. All of it happens in memory.

import type { ByteString } from '../../../base/names.js';
import { DENTRY_TYPE, LE, LIMITS, WORD } from '../layout.js';
import type { Entry } from '../structures/dentries.js';
import type { Inode } from '../structures/inode.js';
import { Directory } from './directory.js';
import type { Filesystem } from './filesystem.js';
import { releaseInode } from './release.js';

export function addLinks(fs: Filesystem, inode: Inode, change: number): void {
  inode.set({ links: Math.max(0, inode.get('links') + change) });
  fs.markDirty(inode.node);
}

/** Stores the name and parent in the inode itself. Roll-forward restores the directory entry from them. */
export function recordName(
  fs: Filesystem,
  inode: Inode,
  parent: Inode,
  name: ByteString,
  hash?: number,
): void {
  // A hash is given if it takes a key to compute. Without room for it, the entry cannot be restored.
  const hasRoom = name.length + WORD.size <= LIMITS.nameLength;
  inode.set({ parent: parent.ino, nameLength: name.length });
  const field = inode.get('name').fill(0);
  for (let at = 0; at < name.length; at++) field[at] = name.charCodeAt(at);
  if (hash !== undefined && hasRoom) WORD.set('value', field, LE, hash, name.length);
  if (hash !== undefined && !hasRoom) inode.advise('lostParent');
  if (parent.advises('encrypted')) inode.advise('encryptedName');
  fs.markDirty(inode.node);
}

export function addEntry(fs: Filesystem, parent: Inode, name: ByteString, inode: Inode, hash?: number): void {
  new Directory(fs, parent).add(name, inode.ino, DENTRY_TYPE[inode.type], hash);
}

/** Updates the link counts after an entry in `parent` has gone. Frees the inode if that was its last name. */
export function dropLink(fs: Filesystem, parent: Inode, inode: Inode): void {
  if (inode.type === 'dir') addLinks(fs, parent, -1);
  addLinks(fs, inode, -1);
  if (inode.type === 'dir' || inode.get('links') === 0) releaseInode(fs, inode);
}

export function unlink(fs: Filesystem, parent: Inode, entry: Entry): void {
  const inode = fs.inode(entry.ino);
  new Directory(fs, parent).remove(entry);
  dropLink(fs, parent, inode);
}

// Adds and removes names, and keeps link counts. All of it happens in memory.
import { type ByteString, toBytes } from '../../../base/names.js';
import { DENTRY_TYPE } from '../layout.js';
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
export function recordName(fs: Filesystem, inode: Inode, parent: Inode, name: ByteString): void {
  inode.set({ parent: parent.ino, name: toBytes(name), nameLength: name.length });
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

// Creates, links and moves the entries of directories.

import { type ByteString, fromText, toBytes } from '../../../base/names.js';
import type { NewInode } from '../../../vfs/contract/inode.js';
import { ADVISE, DENTRY_TYPE } from '../layout.js';
import type { Entry } from '../structures/dentries.js';
import type { Inode } from '../structures/inode.js';
import { Directory } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';
import { addEntry, addLinks, dropLink, recordName } from '../tree/links.js';
import { releaseInode } from '../tree/release.js';
import { type Compression, createInode, temperatureOf } from './create.js';
import type { FileWriter } from './files.js';

export function createChild(
  fs: Filesystem,
  files: FileWriter,
  parent: Inode,
  name: ByteString,
  source: NewInode,
  compression?: Compression,
): Inode {
  const inode = createInode(fs, source, parent, compression);
  try {
    if (source.target) files.write(inode, 0, toBytes(source.target));
    addEntry(fs, parent, name, inode);
  } catch (error) {
    releaseInode(fs, inode);
    throw error;
  }
  if (source.type === 'file') inode.set({ advise: temperatureOf(files.temperatures, name) });
  if (source.type === 'dir') addLinks(fs, parent, 1);
  recordName(fs, inode, parent, name);
  return inode;
}

/** Marks the name and parent in the inode as unreliable. An fsync of the file then writes a whole checkpoint. */
export function markLostParent(inode: Inode): void {
  inode.set({ advise: inode.get('advise') | ADVISE.lostParent });
}

export function linkChild(fs: Filesystem, parent: Inode, name: ByteString, inode: Inode): void {
  addEntry(fs, parent, name, inode);
  addLinks(fs, inode, 1);
  markLostParent(inode);
}

export function setParentEntry(fs: Filesystem, inode: Inode, parent: Inode): void {
  const directory = new Directory(fs, inode);
  const entry = directory.find(fromText('..'));
  if (entry) directory.replace(entry, { ino: parent.ino });
}

export function moveChild(
  fs: Filesystem,
  from: Inode,
  fromName: ByteString,
  to: Inode,
  toName: ByteString,
): void {
  const source = new Directory(fs, from);
  const target = new Directory(fs, to);
  const inode = fs.inode((source.find(fromName) as Entry).ino);
  const replaced = target.find(toName);
  if (replaced) {
    target.replace(replaced, { ino: inode.ino, type: DENTRY_TYPE[inode.type] });
    dropLink(fs, to, fs.inode(replaced.ino));
  } else addEntry(fs, to, toName, inode);
  // Look the entry up again, since adding a name may have moved the directory out of its inode.
  source.remove(source.find(fromName) as Entry);
  recordName(fs, inode, to, replaced?.name ?? toName);
  if (inode.type !== 'dir') {
    markLostParent(inode);
    return;
  }
  setParentEntry(fs, inode, to);
  addLinks(fs, from, -1);
  addLinks(fs, to, 1);
}

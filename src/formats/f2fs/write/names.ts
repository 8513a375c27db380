// Creates, links and moves the entries of directories.

import { type ByteString, fromText, toBytes } from '../../../base/names.js';
import type { NewInode } from '../../../vfs/contract/inode.js';
import { type Context, inheritContext } from '../../shared/fscrypt/context.js';
import { CONTEXT_NAME } from '../../shared/fscrypt/layout.js';
import { DENTRY_TYPE, HIDDEN_XATTR } from '../layout.js';
import type { Entry } from '../structures/dentries.js';
import type { Inode } from '../structures/inode.js';
import { Directory } from '../tree/directory.js';
import { findShown, foldedHashOf, requireKey, storedName } from '../tree/encryption.js';
import type { Filesystem } from '../tree/filesystem.js';
import { addEntry, addLinks, dropLink, recordName } from '../tree/links.js';
import { releaseInode } from '../tree/release.js';
import { readXattrs, writeXattrs } from '../tree/xattr.js';
import { type Compression, createInode, temperatureOf } from './create.js';
import type { FileWriter } from './files.js';

/** Puts a new inode under its directory's policy. A file's content is then never inline. */
function encryptInode(fs: Filesystem, inode: Inode, parent: Context): void {
  const context = {
    prefix: HIDDEN_XATTR.encryption,
    name: fromText(CONTEXT_NAME),
    value: inheritContext(parent),
  };
  writeXattrs(fs, inode, [...readXattrs(fs, inode), context]);
  inode.advise('encrypted');
  if (inode.type === 'file') inode.mark('data', false);
}

const targetToStore = (fs: Filesystem, inode: Inode, target: ByteString): Uint8Array =>
  requireKey(fs, inode, 'change')?.encryptTarget(target, fs.sb.blockSize) ?? toBytes(target);

export function createChild(
  fs: Filesystem,
  files: FileWriter,
  parent: Inode,
  name: ByteString,
  source: NewInode,
  compression?: Compression,
): Inode {
  const stored = storedName(fs, parent, name);
  const parentKey = requireKey(fs, parent, 'change');
  const inode = createInode(fs, source, parent, compression);
  try {
    if (parentKey && inode.hasContent) encryptInode(fs, inode, parentKey.context);
    if (source.target) files.write(inode, 0, targetToStore(fs, inode, source.target));
    addEntry(fs, parent, stored.name, inode, stored.hash);
  } catch (error) {
    releaseInode(fs, inode);
    throw error;
  }
  if (source.type === 'file')
    inode.set({ advise: inode.get('advise') | temperatureOf(files.temperatures, name) });
  if (source.type === 'dir') addLinks(fs, parent, 1);
  recordName(fs, inode, parent, stored.name, stored.hash);
  return inode;
}

/** Marks the name and parent in the inode as unreliable. An fsync of the file then writes a whole checkpoint. */
export function markLostParent(inode: Inode): void {
  inode.advise('lostParent');
}

export function linkChild(fs: Filesystem, parent: Inode, name: ByteString, inode: Inode): void {
  const stored = storedName(fs, parent, name);
  addEntry(fs, parent, stored.name, inode, stored.hash);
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
  const inode = fs.inode((findShown(fs, from, fromName) as Entry).ino);
  const replaced = findShown(fs, to, toName);
  const stored = replaced
    ? { name: replaced.name, hash: foldedHashOf(to, replaced) }
    : storedName(fs, to, toName);
  if (replaced) {
    target.replace(replaced, { ino: inode.ino, type: DENTRY_TYPE[inode.type] });
    dropLink(fs, to, fs.inode(replaced.ino));
  } else addEntry(fs, to, stored.name, inode, stored.hash);
  // Look the entry up again, since adding a name may have moved the directory out of its inode.
  source.remove(findShown(fs, from, fromName) as Entry);
  recordName(fs, inode, to, stored.name, stored.hash);
  if (inode.type !== 'dir') {
    markLostParent(inode);
    return;
  }
  setParentEntry(fs, inode, to);
  addLinks(fs, from, -1);
  addLinks(fs, to, 1);
}

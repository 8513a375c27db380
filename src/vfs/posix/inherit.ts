// What Linux gives a new inode from its directory, in every file system.

import type { ByteString } from '../../base/names.js';
import type { Attributes, FileType, NewInode, Xattrs } from '../contract/inode.js';
import { ACL_ACCESS, ACL_DEFAULT, aclForNewInode } from './acl.js';
import type { InodeFlag } from './inode-flags.js';

export const SETGID = 0o2000;

export interface Inheritance extends Pick<Attributes, 'mode' | 'gid'> {
  xattrs: Xattrs;
}

/** The group, mode and ACLs of an inode that is created in `parent`. */
export function inheritFrom(parent: Inheritance, { type, mode, gid }: NewInode): Inheritance {
  const xattrs = new Map<ByteString, Uint8Array>();
  const child = { mode, gid, xattrs };
  if (parent.mode & SETGID) {
    child.gid = parent.gid;
    if (type === 'dir') child.mode |= SETGID;
  }
  const defaultAcl = parent.xattrs.get(ACL_DEFAULT);
  if (!defaultAcl || type === 'symlink') return child;
  const access = aclForNewInode(defaultAcl, child.mode);
  child.mode = access.mode;
  if (access.acl) xattrs.set(ACL_ACCESS, access.acl);
  if (type === 'dir') xattrs.set(ACL_DEFAULT, defaultAcl);
  return child;
}

const INHERITED_BY_ALL: readonly InodeFlag[] = ['nodump', 'noatime'];
const INHERITED_BY_FILES: readonly InodeFlag[] = [
  ...INHERITED_BY_ALL,
  'secure-delete',
  'undelete',
  'compress',
  'nocompress',
  'sync',
  'journal-data',
  'notail',
  'dax',
];
const INHERITED_BY_DIRECTORIES: readonly InodeFlag[] = [
  ...INHERITED_BY_FILES,
  'dirsync',
  'project-inherit',
  'casefold',
];

/** Those of a directory's flags that Linux gives to a new inode in it. */
export function inheritedFlags(parentFlags: readonly InodeFlag[], type: FileType): InodeFlag[] {
  let inherited = INHERITED_BY_ALL;
  if (type === 'file') inherited = INHERITED_BY_FILES;
  if (type === 'dir') inherited = INHERITED_BY_DIRECTORIES;
  return parentFlags.filter((flag) => inherited.includes(flag));
}

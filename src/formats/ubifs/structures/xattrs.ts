// The xattrs that Linux lets a UBIFS inode have.
import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, printable } from '../../../base/names.js';
import { sum } from '../../../base/numbers.js';
import type { Xattrs } from '../../../vfs/contract/inode.js';
import { INODE, MAX_INODE_DATA, MAX_NAME_LENGTH, XATTR_LIST_MAX } from '../layout.js';

/** The permissions that Linux gives the inode of an xattr. */
export const XATTR_PERMISSIONS = 0o777;
/** UBIFS has no ACLs, and so nothing under `system.`. */
const STORABLE_NAME = /^(user|trusted|security)\.[^\0]+$/;

function requireAtMost(what: string, value: number, most: number): void {
  if (value > most) throw new FlashfsError('limit', `${what} is ${value}, but UBIFS holds at most ${most}`);
}

/** Deleting an inode writes a node for each of its xattrs, and all must fit in half a LEB. */
export const maxXattrCount = (lebSize: number): number => Math.floor(lebSize / 2 / INODE.size);

export function requireStorableXattr(name: ByteString, value: Uint8Array): void {
  if (!STORABLE_NAME.test(name))
    throw new FlashfsError(
      'unsupported',
      `UBIFS cannot hold the xattr '${printable(name)}'; it has only user, trusted and security ones`,
    );
  requireAtMost("the length of an xattr's name", name.length, MAX_NAME_LENGTH);
  requireAtMost(`the size of the xattr '${printable(name)}'`, value.length, MAX_INODE_DATA);
}

/** `nameBytes` is the length of all the names of one inode's xattrs. */
export function requireStorableXattrList(count: number, nameBytes: number, lebSize: number): void {
  requireAtMost('the count of xattrs', count, maxXattrCount(lebSize));
  requireAtMost('the list of xattr names', nameBytes + count, XATTR_LIST_MAX);
}

/** `xattrs` are all that one inode is to have. */
export function requireStorableXattrs(xattrs: Xattrs, lebSize: number): void {
  for (const [name, value] of xattrs) requireStorableXattr(name, value);
  requireStorableXattrList(
    xattrs.size,
    sum(xattrs.keys(), (name) => name.length),
    lebSize,
  );
}

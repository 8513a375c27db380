// The xattrs that Linux lets a UBIFS inode have.
import { FlashfsError } from '../../../base/errors.js';
import { printable } from '../../../base/names.js';
import { sum } from '../../../base/numbers.js';
import type { Xattrs } from '../../../vfs/contract/inode.js';
import { INODE, MAX_INODE_DATA, MAX_NAME_LENGTH, XATTR_LIST_MAX } from '../layout.js';

/** UBIFS has no ACLs, and so nothing under `system.`. */
const STORABLE_NAME = /^(user|trusted|security)\.[^\0]+$/;

function requireAtMost(what: string, value: number, most: number): void {
  if (value > most) throw new FlashfsError('limit', `${what} is ${value}, but UBIFS holds at most ${most}`);
}

/** `xattrs` are all that one inode is to have. */
export function requireStorableXattrs(xattrs: Xattrs, lebSize: number): void {
  for (const [name, value] of xattrs) {
    if (!STORABLE_NAME.test(name))
      throw new FlashfsError(
        'unsupported',
        `UBIFS cannot hold the xattr '${printable(name)}'; it has only user, trusted and security ones`,
      );
    requireAtMost("the length of an xattr's name", name.length, MAX_NAME_LENGTH);
    requireAtMost(`the size of the xattr '${printable(name)}'`, value.length, MAX_INODE_DATA);
  }
  // Deleting the inode writes a node for each xattr, and all must fit in half a LEB.
  requireAtMost('the count of xattrs', xattrs.size, Math.floor(lebSize / 2 / INODE.size));
  requireAtMost(
    'the list of xattr names',
    sum(xattrs.keys(), (name) => name.length + 1),
    XATTR_LIST_MAX,
  );
}

// Translates between xattrs as getxattr shows them and as JFFS2 stores them.
import type { Endian } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, fromBytes, printable } from '../../base/names.js';
import { MAX_U16 } from '../../base/numbers.js';
import { ACL_ACCESS, ACL_DEFAULT, compactAcl, expandAcl } from '../../vfs/acl.js';
import { MAX_XATTR_NAME, XATTR_PREFIX } from './layout.js';
import type { XattrNode } from './nodes.js';

export type StoredXattr = Pick<XattrNode, 'prefix' | 'name' | 'value'>;

const isAcl = (name: string): boolean => name === ACL_ACCESS || name === ACL_DEFAULT;

/** Undefined if the prefix is unknown; Linux hides such an xattr. */
export function fullName({ prefix, name }: StoredXattr): ByteString | undefined {
  return prefix in XATTR_PREFIX ? ((XATTR_PREFIX[prefix] + name) as ByteString) : undefined;
}

/** Undefined if it is a malformed ACL. */
export function shownValue(stored: StoredXattr, endian: Endian): Uint8Array | undefined {
  return isAcl(XATTR_PREFIX[stored.prefix]) ? expandAcl(stored.value, endian) : stored.value;
}

export function toStored(name: ByteString, value: Uint8Array, endian: Endian): StoredXattr {
  const refuse = (code: 'unsupported' | 'limit', reason: string): FlashfsError =>
    new FlashfsError(code, `JFFS2 cannot hold the xattr ${printable(name)}: ${reason}`);
  const match = Object.entries(XATTR_PREFIX).find(([, text]) =>
    isAcl(text) ? name === text : name.startsWith(text) && name !== text,
  );
  if (!match || name.includes('\0'))
    throw refuse('unsupported', 'it has only user, security, trusted and ACLs');
  if (name.length > MAX_XATTR_NAME) throw refuse('limit', `the name is longer than ${MAX_XATTR_NAME} bytes`);
  if (value.length > MAX_U16) throw refuse('limit', `the value is longer than ${MAX_U16} bytes`);
  const [prefix, text] = match;
  const storedValue = isAcl(name) ? compactAcl(value, endian) : value;
  return { prefix: Number(prefix), name: name.slice(text.length) as ByteString, value: storedValue };
}

/** Equal for xattrs that can share one node. */
export function sharingKey({ prefix, name, value }: StoredXattr): string {
  return `${prefix}:${name}\0${fromBytes(value)}`;
}

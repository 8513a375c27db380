import type { Endian } from '../../../base/bytes.js';
import { type ByteString, fromBytes } from '../../../base/names.js';
import { type StoredXattr, XattrScheme } from '../../shared/stored-xattr.js';
import { LIMITS, XATTR_PREFIX } from '../layout.js';

export type { StoredXattr };

const scheme = new XattrScheme(LIMITS.title, XATTR_PREFIX);
export const { fullName, toStored } = scheme;

/**
 * The name and value as getxattr returns them. Undefined if Linux could not: a prefix that ends in a dot needs a name
 * after it, and an ACL's prefix must have none.
 */
export function decodeXattr(stored: StoredXattr, endian: Endian): [ByteString, Uint8Array] | undefined {
  const name = fullName(stored);
  const value = scheme.fullValue(stored, endian);
  if (!name || !value || name.includes('\0')) return undefined;
  return XATTR_PREFIX[stored.prefix].endsWith('.') === (stored.name !== '') ? [name, value] : undefined;
}

/** Equal for xattrs that can share one node. */
export function sharingKey({ prefix, name, value }: StoredXattr): string {
  return `${prefix}:${name}\0${fromBytes(value)}`;
}

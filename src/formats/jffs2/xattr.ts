import { fromBytes } from '../../base/names.js';
import { type StoredXattr, XattrScheme } from '../../vfs/stored-xattr.js';
import { LIMITS, XATTR_PREFIX } from './layout.js';

export type { StoredXattr };
export const { fullName, shownValue, toStored } = new XattrScheme(LIMITS.title, XATTR_PREFIX);

/** Equal for xattrs that can share one node. */
export function sharingKey({ prefix, name, value }: StoredXattr): string {
  return `${prefix}:${name}\0${fromBytes(value)}`;
}

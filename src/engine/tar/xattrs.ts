// Gathers a member's xattrs from the records of GNU tar, star and libarchive.

import { corrupt, hasCode } from '../../base/errors.js';
import { type ByteString, toBytes } from '../../base/names.js';
import type { Xattrs } from '../../vfs/contract/inode.js';
import { ACL_ACCESS, ACL_DEFAULT, modeWithAcl } from '../../vfs/posix/acl.js';
import { aclFromText, type KnownIds } from '../metadata/acl-text.js';
import { CAPABILITY, SELINUX } from '../metadata/security-xattrs.js';
import { xattrValue } from '../metadata/xattr-values.js';
import { excerpt } from './fields.js';
import { LIBARCHIVE_XATTR_PREFIX, PAX_KEY, XATTR_PREFIX } from './layout.js';
import type { StoredMember } from './member.js';
import type { Records } from './pax.js';

const TEXT_ACLS = [
  [PAX_KEY.accessAcl, ACL_ACCESS],
  [PAX_KEY.defaultAcl, ACL_DEFAULT],
] as const;

export const isXattrKey = (key: string): boolean =>
  key.startsWith(XATTR_PREFIX) || key.startsWith(LIBARCHIVE_XATTR_PREFIX);

function decodeName(encoded: string, escapes: RegExp): ByteString {
  const name = encoded.replace(escapes, (_, digits: string) =>
    String.fromCharCode(Number.parseInt(digits, 16)),
  );
  if (name === '' || name.includes('\0')) throw corrupt(`'${excerpt(encoded)}' is not a valid xattr name`);
  return name as ByteString;
}

/** Undefined unless the text is exactly how those bytes are encoded, with or without padding. */
function decodeBase64(text: string): Uint8Array | undefined {
  const digits = text.replace(/={1,2}$/, '');
  try {
    const decoded = atob(digits);
    return btoa(decoded).replace(/=+$/, '') === digits ? toBytes(decoded as ByteString) : undefined;
  } catch {
    return undefined;
  }
}

function rawXattrs(records: Records): Map<ByteString, Uint8Array> {
  const xattrs = new Map<ByteString, Uint8Array>();
  for (const [key, value] of records) {
    if (key.startsWith(LIBARCHIVE_XATTR_PREFIX)) {
      const bytes = decodeBase64(value);
      if (!bytes) throw corrupt(`the value of ${excerpt(key)} is not base64`);
      xattrs.set(decodeName(key.slice(LIBARCHIVE_XATTR_PREFIX.length), /%([0-9a-f]{2})/gi), bytes);
    } else if (key.startsWith(XATTR_PREFIX)) {
      const encoded = key.slice(XATTR_PREFIX.length);
      // libarchive writes both records, and escapes more in this one's name than GNU tar would undo.
      if (!records.has(LIBARCHIVE_XATTR_PREFIX + encoded))
        xattrs.set(decodeName(encoded, /%(25|3D)/g), toBytes(value));
    }
  }
  return xattrs;
}

/** A raw xattr is exact, so it wins over a label or ACL in text. An access ACL in text also decides the mode. */
export function xattrsAndMode(
  { records, attributes }: StoredMember,
  known: KnownIds,
  onLost: (code: string, message: string) => void,
): { xattrs: Xattrs; mode: number } {
  const xattrs = rawXattrs(records);
  let { mode } = attributes;
  const lose = (name: ByteString, error: unknown): void => {
    if (!hasCode(error, 'invalid')) throw error;
    xattrs.delete(name);
    onLost(
      name === CAPABILITY ? 'tar-capabilities-lost' : 'tar-acl-lost',
      `${name} was left out: ${error.message}`,
    );
  };
  for (const [name, given] of xattrs) {
    try {
      const value = xattrValue(name, given, known);
      xattrs.set(name, value);
      if (name === ACL_ACCESS && value !== given) mode = modeWithAcl(mode, value);
    } catch (error) {
      lose(name, error);
    }
  }
  const label = records.get(PAX_KEY.selinux);
  if (label && !xattrs.has(SELINUX)) xattrs.set(SELINUX, toBytes(label.replace(/\0?$/, '\0') as ByteString));
  for (const [key, name] of TEXT_ACLS) {
    const text = records.get(key);
    if (!text || xattrs.has(name)) continue;
    try {
      const { value, isPlain } = aclFromText(text, known);
      if (name === ACL_ACCESS) mode = modeWithAcl(mode, value);
      if (name === ACL_DEFAULT || !isPlain) xattrs.set(name, value);
    } catch (error) {
      lose(name, error);
    }
  }
  return { xattrs, mode };
}

import { concat, type Endian } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { fromText } from '../../base/names.js';
import { MAX_U32 } from '../../base/numbers.js';
import {
  ALL_PERMISSIONS,
  COMPACT_VERSION,
  ENTRY,
  HEADER,
  SHORT_ENTRY,
  TAG,
  XATTR_VERSION,
} from './acl-layout.js';

export const ACL_ACCESS = fromText('system.posix_acl_access');
export const ACL_DEFAULT = fromText('system.posix_acl_default');

export interface AclEntry {
  tag: number;
  permissions: number;
  id: number;
}

const hasId = (tag: number): boolean => tag === TAG.user || tag === TAG.group;

function parse(bytes: Uint8Array, endian: Endian, version: number): AclEntry[] | undefined {
  if (bytes.length < HEADER.size || HEADER.get('version', bytes, endian) !== version) return undefined;
  const entries: AclEntry[] = [];
  for (let at = HEADER.size; at < bytes.length; ) {
    if (at + SHORT_ENTRY.size > bytes.length) return undefined;
    const { tag, permissions } = SHORT_ENTRY.read(bytes, endian, at);
    const size = version === XATTR_VERSION || hasId(tag) ? ENTRY.size : SHORT_ENTRY.size;
    if (at + size > bytes.length || !Object.values(TAG).includes(tag)) return undefined;
    entries.push({ tag, permissions, id: hasId(tag) ? ENTRY.get('id', bytes, endian, at) : MAX_U32 });
    at += size;
  }
  return entries;
}

function encode(entries: AclEntry[], endian: Endian, version: number): Uint8Array {
  const shape = (tag: number): typeof SHORT_ENTRY | typeof ENTRY =>
    version === XATTR_VERSION || hasId(tag) ? ENTRY : SHORT_ENTRY;
  return concat([HEADER.encode(endian, { version }), ...entries.map((e) => shape(e.tag).encode(endian, e))]);
}

/** Owner, group and other once each, in tag order, with a mask if anyone is named: what Linux accepts. */
function parseValid(value: Uint8Array): AclEntry[] {
  const entries = aclEntries(value);
  // Each entry becomes a letter, so that a pattern can test the order: u owner, U named user, g owning group,
  // G named group, m mask, o other.
  const letters = new Map(Object.values(TAG).map((tag, index) => [tag, 'uUgGmo'[index]]));
  const spelled = entries?.map(({ tag, permissions }) =>
    permissions > ALL_PERMISSIONS ? '?' : letters.get(tag),
  );
  if (!entries || !/^u(?:gm?|U*gG*m)o$/.test(spelled?.join('') ?? '')) {
    throw new FlashfsError('invalid', 'the value is not a POSIX ACL in the form that getxattr returns');
  }
  return entries;
}

/** The entries of a value that getxattr returns; undefined if it is malformed. */
export function aclEntries(value: Uint8Array): AclEntry[] | undefined {
  return parse(value, 'little', XATTR_VERSION);
}

export function requireValidAcl(value: Uint8Array): void {
  parseValid(value);
}

/** The value that getxattr returns for these entries. Throws 'invalid' unless Linux would accept it. */
export function aclOf(entries: readonly AclEntry[]): Uint8Array {
  const value = encode(
    entries.toSorted((a, b) => a.tag - b.tag || a.id - b.id),
    'little',
    XATTR_VERSION,
  );
  parseValid(value);
  return value;
}

/** From the form on flash to the one that getxattr returns; undefined if it is malformed. */
export function expandAcl(compact: Uint8Array, endian: Endian): Uint8Array | undefined {
  const entries = parse(compact, endian, COMPACT_VERSION);
  return entries && encode(entries, 'little', XATTR_VERSION);
}

export function compactAcl(value: Uint8Array, endian: Endian): Uint8Array {
  return encode(parseValid(value), endian, COMPACT_VERSION);
}

/** The entries that stand for a mode's owner, group and other bits, each with its shift. */
function modeEntries(entries: AclEntry[]): [AclEntry, number][] {
  const group = entries.some(({ tag }) => tag === TAG.mask) ? TAG.mask : TAG.owningGroup;
  const tags = [TAG.other, group, TAG.owner];
  return entries.filter(({ tag }) => tags.includes(tag)).map((entry) => [entry, 3 * tags.indexOf(entry.tag)]);
}

/** The access ACL after a chmod. */
export function aclWithMode(value: Uint8Array, mode: number): Uint8Array {
  const entries = parseValid(value);
  for (const [entry, shift] of modeEntries(entries)) entry.permissions = (mode >> shift) & ALL_PERMISSIONS;
  return encode(entries, 'little', XATTR_VERSION);
}

/** The mode after the access ACL is set. */
export function modeWithAcl(mode: number, value: Uint8Array): number {
  const entries = modeEntries(parseValid(value));
  return entries.reduce((bits, [{ permissions }, shift]) => bits | (permissions << shift), mode & ~0o777);
}

/**
 * A new inode gets only the permissions that both its mode and its directory's default ACL grant.
 * It has no access ACL if the mode says it all.
 */
export function aclForNewInode(
  defaultAcl: Uint8Array,
  requested: number,
): { mode: number; acl?: Uint8Array } {
  const mode = requested & modeWithAcl(requested, defaultAcl);
  const hasMask = parseValid(defaultAcl).some(({ tag }) => tag === TAG.mask);
  return { mode, acl: hasMask ? aclWithMode(defaultAcl, mode) : undefined };
}

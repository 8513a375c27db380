// Where F2FS keeps what fscrypt needs, and the names of an encrypted directory as a user sees them.
//
// `Directory` works on names as they are stored. The functions here go between those and the names that are shown:
// the plain ones with the key, and otherwise the ones that Linux makes of the ciphertext.
import { foldName } from '../../../base/casefold.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { requireSamePolicy } from '../../shared/fscrypt/context.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import { CONTEXT_NAME } from '../../shared/fscrypt/layout.js';
import { hashInNoKeyName, noKeyName } from '../../shared/fscrypt/no-key-name.js';
import { HIDDEN_XATTR } from '../layout.js';
import type { Dentry, Entry } from '../structures/dentries.js';
import type { Inode } from '../structures/inode.js';
import { Directory, isDot } from './directory.js';
import type { Filesystem } from './filesystem.js';
import { readXattrs } from './xattr.js';

export function contextOf(fs: Filesystem, inode: Inode): Uint8Array | undefined {
  const xattrs = readXattrs(fs, inode);
  return xattrs.find(({ prefix, name }) => prefix === HIDDEN_XATTR.encryption && name === CONTEXT_NAME)
    ?.value;
}

/** Undefined if the inode is not encrypted, or cannot be decrypted. */
export function findKey(fs: Filesystem, inode: Inode): InodeKey | undefined {
  return inode.advises('encrypted') ? fs.keyring?.find(inode.ino, () => contextOf(fs, inode)) : undefined;
}

/** Undefined only if the inode is not encrypted. A change needs a key that is proven to be right. */
export function requireKey(fs: Filesystem, inode: Inode, use: 'read' | 'change'): InodeKey | undefined {
  if (!inode.advises('encrypted')) return undefined;
  if (!fs.keyring) throw new FlashfsError('unsupported', 'it is encrypted');
  if (inode.type === 'file' && inode.is('data')) throw corrupt('it is encrypted, yet has inline data');
  const context = contextOf(fs, inode);
  return use === 'read'
    ? fs.keyring.require(inode.ino, context)
    : fs.keyring.requireProven(inode.ino, context);
}

/** Only a regular file's blocks are encrypted as content. A symlink's target is encrypted as names are. */
export const contentKey = (fs: Filesystem, inode: Inode, use: 'read' | 'change'): InodeKey | undefined =>
  inode.advises('encrypted') && inode.type === 'file' ? requireKey(fs, inode, use) : undefined;

/** The entry's hash, if it is that of the folded plaintext. */
export const foldedHashOf = (directory: Inode, { hash }: Pick<Dentry, 'hash'>): number | undefined =>
  directory.advises('encrypted') && directory.hasFlag('casefold') ? hash : undefined;

/** Undefined without the key, and for a damaged name. */
export function plainName(
  directory: Inode,
  entry: Pick<Dentry, 'name' | 'hash'>,
  key: InodeKey | undefined,
): ByteString | undefined {
  if (!directory.advises('encrypted')) return entry.name;
  return key?.decryptName(entry.name, foldedHashOf(directory, entry));
}

/** The entry that a listing shows under this name. */
export function findShown(fs: Filesystem, inode: Inode, name: ByteString): Entry | undefined {
  const directory = new Directory(fs, inode);
  if (!inode.advises('encrypted') || isDot(name)) return directory.find(name);
  const key = findKey(fs, inode);
  const found =
    key && (inode.hasFlag('casefold') ? findFolded(directory, key, name) : findExact(directory, key, name));
  const hash = hashInNoKeyName(name);
  if (found || hash === undefined) return found;
  const isShownSo = (entry: Entry): boolean =>
    noKeyName(entry.name, entry.hash) === name && plainName(inode, entry, key) === undefined;
  return directory.findByHash(hash, isShownSo);
}

function findExact(directory: Directory, key: InodeKey, name: ByteString): Entry | undefined {
  const entry = directory.find(key.encryptName(name));
  // A name that is too long, or ends in NULs, is encrypted like a shorter one.
  return entry && key.decryptName(entry.name) === name ? entry : undefined;
}

function findFolded(directory: Directory, key: InodeKey, name: ByteString): Entry | undefined {
  const folded = foldName(name) || name;
  const matches = (entry: Entry): boolean => {
    const plain = plainName(directory.inode, entry, key);
    return plain !== undefined && (foldName(plain) || plain) === folded;
  };
  const entry = directory.findByHash(key.foldedHash(name).low, matches);
  return entry ?? (directory.mayLieElsewhere(name) ? directory.entries().find(matches) : undefined);
}

/** A name as its directory stores it. The hash is given where it cannot be computed from that. */
export interface StoredName {
  name: ByteString;
  hash?: number;
}

/** For a new entry. Throws if the directory is encrypted, and we lack its key. */
export function storedName(fs: Filesystem, directory: Inode, name: ByteString): StoredName {
  const key = requireKey(fs, directory, 'change');
  if (!key) return { name };
  new Directory(fs, directory).requireAllowed(name);
  const hash = directory.hasFlag('casefold') ? key.foldedHash(name).low : undefined;
  return { name: key.encryptName(name), hash };
}

/** Throws where Linux would refuse, with EXDEV, to link or move the inode into the directory. */
export function requireLinkable(fs: Filesystem, directory: Inode, inode: Inode): void {
  const key = requireKey(fs, directory, 'change');
  if (!key || !inode.hasContent) return;
  const stored = inode.advises('encrypted') ? contextOf(fs, inode) : undefined;
  requireSamePolicy(key.context, stored, fs.sb.blockSize);
}

// Goes between the names that a user gives and those that a directory stores, and gives a new inode what it inherits.
import { foldName, foldNameOfAnyLength } from '../../../base/casefold.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { type ByteString, fromText, isText, toBytes } from '../../../base/names.js';
import type { NewInode } from '../../../vfs/contract/inode.js';
import { inheritedFlags } from '../../../vfs/posix/inherit.js';
import { bitsOfFlags } from '../../../vfs/posix/inode-flags.js';
import { inheritContext, requireSamePolicy } from '../../shared/fscrypt/context.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import type { Keyring } from '../../shared/fscrypt/keyring.js';
import { CONTEXT_NAME } from '../../shared/fscrypt/layout.js';
import type { Note } from '../../shared/problem.js';
import { ENCODING_STRICT, ENCRYPTION_XATTR_PREFIX } from '../layout.js';
import { type Entry, entriesOf, findEntry } from '../read/directory.js';
import { contextOf, shownName } from '../read/encryption.js';
import { isDot } from '../structures/dirents.js';
import type { Inode } from '../structures/inode.js';
import { usableHash } from '../structures/name-hash.js';
import type { Allocator } from './allocator.js';
import { initializeInode, linkInto, writeTarget } from './create.js';
import type { StoredName } from './entries.js';
import { writeXattrs } from './xattrs.js';

const refuseDamage: Note = ({ message }) => {
  throw corrupt(message);
};

/** Device files, FIFOs and sockets are never encrypted. */
const canBeEncrypted = ({ type }: Inode): boolean => type === 'file' || type === 'dir' || type === 'symlink';

export class Names {
  private readonly keyring: Keyring;

  constructor(keyring: Keyring) {
    this.keyring = keyring;
  }

  /** Undefined only if the inode is not encrypted. Throws without a key that is proven to be right. */
  requireKey(inode: Inode): InodeKey | undefined {
    return inode.is('encrypted') ? this.keyring.requireProven(inode.ino, contextOf(inode)) : undefined;
  }

  /** The entry that a lookup of this name finds, with or without the key. */
  find(directory: Inode, name: ByteString): Entry | undefined {
    if (!directory.is('encrypted')) return findEntry(directory, name, refuseDamage);
    const key = this.keyring.find(directory.ino, () => contextOf(directory));
    const isFolding = key !== undefined && directory.is('casefold');
    const fold = (each: ByteString): ByteString => (isFolding ? foldNameOfAnyLength(each) : each);
    const matches = (entry: Entry): boolean =>
      !isDot(entry.name) && fold(shownName(directory, entry, key)) === fold(name);
    const exact = key && findEntry(directory, key.encryptName(name), refuseDamage);
    return exact && matches(exact) ? exact : [...entriesOf(directory, refuseDamage)].find(matches);
  }

  /** The form in which the directory stores a new name for this inode. Throws where Linux would refuse the name. */
  toStored(directory: Inode, name: ByteString, inode: Inode): StoredName {
    const isFolding = directory.is('casefold');
    if (isFolding && directory.fs.sb.encodingFlags & ENCODING_STRICT && !isText(name) && !foldName(name))
      throw new FlashfsError('invalid', 'this case-insensitive directory takes only valid UTF-8 names');
    const key = this.requireKey(directory);
    if (!key) return { name };
    if (canBeEncrypted(inode))
      requireSamePolicy(
        key.context,
        inode.is('encrypted') ? contextOf(inode) : undefined,
        inode.fs.sb.blockSize,
      );
    if (!isFolding) return { name: key.encryptName(name) };
    const { high, low } = key.foldedHash(name, foldNameOfAnyLength);
    return { name: key.encryptName(name), hashes: { hash: usableHash(high), minorHash: low } };
  }

  /** Creates an inode with the flags, the project and the encryption policy of its directory. */
  create(allocator: Allocator, directory: Inode, name: ByteString, source: NewInode): Inode {
    const { type, target } = source;
    const policy = this.requireKey(directory)?.context;
    const ino = allocator.takeInode(type === 'dir');
    const inode = initializeInode(allocator, ino, { ...source, target: undefined }, directory);
    const inherited = bitsOfFlags(inheritedFlags(directory.stat().flags ?? [], type));
    inode.set({ flags: inode.get('flags') | inherited });
    if (directory.is('projectInherit')) inode.project = directory.project;
    if (policy && canBeEncrypted(inode)) {
      const context = {
        prefix: ENCRYPTION_XATTR_PREFIX,
        name: fromText(CONTEXT_NAME),
        value: inheritContext(policy),
      };
      writeXattrs(allocator, inode, [context]);
      inode.mark('encrypted', true);
    }
    if (target !== undefined) {
      const stored = this.requireKey(inode)?.encryptTarget(target, inode.fs.sb.blockSize) ?? toBytes(target);
      writeTarget(allocator, inode, stored);
    }
    linkInto(allocator, directory, this.toStored(directory, name, inode), inode);
    return inode;
  }
}

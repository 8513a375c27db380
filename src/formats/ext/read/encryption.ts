// Where ext4 keeps what fscrypt needs, and the names of an encrypted directory as a user sees them.

import { unlessCorrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import type { NameHashes } from '../../../codecs/checksums/name-hash.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import { CONTEXT_NAME } from '../../shared/fscrypt/layout.js';
import { noKeyName } from '../../shared/fscrypt/no-key-name.js';
import type { StoredInode, StoredTree } from '../../shared/fscrypt/stored-tree.js';
import { lastBlock } from '../../shared/fscrypt/stored-tree.js';
import { ENCRYPTION_XATTR_PREFIX, INO } from '../layout.js';
import { type Dirent, isDot, storesHashes } from '../structures/dirents.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import { nameHashes } from '../structures/name-hash.js';
import { storedXattrs, type Xattr } from '../structures/xattr.js';
import { storedTarget } from './content.js';
import { entriesOf } from './directory.js';
import { Index, isIndexed } from './htree.js';
import { blockAt } from './map.js';
import { namedInode } from './validity.js';

const NO_HASHES: NameHashes = { hash: 0, minorHash: 0 };
const ignore = (): undefined => undefined;

export const contextAmong = (xattrs: Xattr[]): Uint8Array | undefined =>
  xattrs.find(({ prefix, name }) => prefix === ENCRYPTION_XATTR_PREFIX && name === CONTEXT_NAME)?.value;

export const contextOf = (inode: Inode): Uint8Array | undefined => contextAmong(storedXattrs(inode));

/** Linux lists a directory in the order of its hashes if it has an index, or could be given one. */
function hashesOf(directory: Inode, entry: Dirent): NameHashes {
  const { sb } = directory.fs;
  if (storesHashes(directory)) return entry.hashes ?? NO_HASHES;
  const isSmall = directory.size === sb.blockSize || directory.is('inlineData');
  if (!isIndexed(directory) && !(isSmall && has(sb, 'dir_index'))) return NO_HASHES;
  const compute = (): NameHashes =>
    nameHashes(entry.name, isIndexed(directory) ? new Index(directory).hashVersion : sb.hashVersion, sb);
  return unlessCorrupt(compute) ?? NO_HASHES;
}

/** The plain name of an entry in an encrypted directory; or else the one that Linux shows without the key. */
export function shownName(
  directory: Inode,
  entry: Dirent,
  key: InodeKey | undefined,
  onDamage: () => void = ignore,
): ByteString {
  const plain = key?.decryptName(entry.name, entry.hashes?.minorHash);
  if (plain !== undefined) return plain;
  if (key) onDamage();
  const { hash, minorHash } = hashesOf(directory, entry);
  return noKeyName(entry.name, hash, minorHash);
}

function storedInode(inode: Inode): StoredInode {
  const { fs, ino, type, size } = inode;
  const readBlock = (index: number): Uint8Array | undefined => {
    const block = inode.hasBlocks ? blockAt(inode, index) : 0;
    return block === 0 ? undefined : fs.readData(block, 1);
  };
  return {
    ino,
    type,
    isEncrypted: inode.is('encrypted'),
    context: () => contextOf(inode),
    entries: () =>
      [...entriesOf(inode, ignore)]
        .filter(({ name }) => !isDot(name))
        .map((entry) => ({ ...entry, foldedHash: entry.hashes?.minorHash })),
    target: () => storedTarget(inode, ignore),
    padded: () => lastBlock(size, fs.sb.blockSize, readBlock),
  };
}

/** The tree as the keyring and the check of encryption walk it. */
export function storedTree(fs: Filesystem): StoredTree {
  const { uuid, blockSize } = fs.sb;
  return {
    root: INO.root,
    uuid,
    blockSize,
    inode: (ino) => storedInode(ino === INO.root ? new Inode(fs, ino) : namedInode(fs, ino)),
  };
}

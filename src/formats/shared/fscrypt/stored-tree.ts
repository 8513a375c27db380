// A file system's tree as it is stored, with nothing decrypted: all that the keyring needs from a format.
import { unlessCorrupt } from '../../../base/errors.js';
import type { FileType } from '../../../vfs/contract/inode.js';
import type { DirectoryEntry } from '../../../vfs/contract/volume.js';
import { type Context, parseContext } from './context.js';

export interface StoredEntry extends DirectoryEntry {
  /** In a directory that folds case: the low word of the name's `foldedHash`, as the entry stores it. */
  foldedHash?: number;
}

/** Ciphertext at an offset in a file. Its plaintext is `used` bytes, and then zeros. */
export interface Padded {
  ciphertext: Uint8Array;
  offset: number;
  used: number;
}

/** For a format that pads only a file's last block. `blockAt` gives nothing for a hole, or for compressed data. */
export function lastBlock(
  size: number,
  blockSize: number,
  blockAt: (index: number) => Uint8Array | undefined,
): Padded[] {
  const used = size % blockSize;
  const ciphertext = used === 0 ? undefined : blockAt(Math.floor(size / blockSize));
  return ciphertext ? [{ ciphertext, offset: size - used, used }] : [];
}

export interface StoredInode {
  ino: number;
  type?: FileType;
  isEncrypted: boolean;
  /** The value of the xattr that holds its encryption context. */
  context(): Uint8Array | undefined;
  /** Of a directory, without `.` and `..`. */
  entries(): StoredEntry[];
  /** All that a symlink stores. */
  target(): Uint8Array;
  /** Of a file: the pieces whose plaintext ends in padding. */
  padded(): Iterable<Padded>;
}

/** Its functions may throw `corrupt`. */
export interface StoredTree {
  root: number;
  uuid: Uint8Array;
  blockSize: number;
  inode(ino: number): StoredInode;
}

export interface Visit {
  inode: StoredInode;
  /** Absent unless it is encrypted, and has a sound context. */
  context?: Context;
}

/** The inodes at and below `tops`, each once. What is damaged is passed over, as reading reports it. */
export function* walkStored(
  tree: StoredTree,
  tops: readonly number[],
  enters: (directory: StoredInode) => boolean,
): Generator<Visit> {
  // A set is iterated in order, also over what is added meanwhile.
  const found = new Set(tops);
  for (const ino of found) {
    const inode = unlessCorrupt(() => tree.inode(ino));
    if (!inode) continue;
    const readContext = (): Context => parseContext(inode.context(), tree.blockSize);
    yield { inode, context: inode.isEncrypted ? unlessCorrupt(readContext) : undefined };
    if (inode.type !== 'dir' || !enters(inode)) continue;
    for (const entry of unlessCorrupt(() => inode.entries()) ?? []) found.add(entry.ino);
  }
}

/** An encrypted inode outside any encrypted directory. All that lies below it has the same policy. */
export interface Top {
  ino: number;
  context: Context;
}

export function encryptedTops(tree: StoredTree): Top[] {
  const tops: Top[] = [];
  for (const { inode, context } of walkStored(tree, [tree.root], ({ isEncrypted }) => !isEncrypted))
    if (context) tops.push({ ino: inode.ino, context });
  return tops;
}

// Where UBIFS keeps what fscrypt needs.
import { copyOf } from '../../../base/bytes.js';
import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import { fromText } from '../../../base/names.js';
import { AES_BLOCK } from '../../../codecs/ciphers/aes.js';
import { typeOfMode } from '../../../vfs/contract/inode.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import type { Padded, StoredInode, StoredTree } from '../../shared/fscrypt/stored-tree.js';
import { BLOCK_SIZE, ENCRYPTION_CONTEXT_XATTR, KEY_TYPE, ROOT_INUM } from '../layout.js';
import { keysOf } from '../structures/key.js';
import { type DataNode, decodeData, decodeEntry } from '../structures/leaves.js';
import type { Filesystem } from './filesystem.js';
import { isEncrypted } from './stat.js';

const ignore = (): undefined => undefined;

export function contextOf(fs: Filesystem, inum: number): Uint8Array | undefined {
  const entry = fs.entry(inum, fromText(ENCRYPTION_CONTEXT_XATTR), KEY_TYPE.xent);
  return entry && fs.inode(entry.inum)?.data;
}

/** A block is compressed, padded with zeros to whole AES blocks, and then encrypted. */
function paddedIn({ key, comprSize, data }: DataNode): Padded {
  if (comprSize === 0 || comprSize > data.length || data.length > BLOCK_SIZE || data.length % AES_BLOCK !== 0)
    throw corrupt('its encrypted data has an impossible length');
  return { ciphertext: copyOf(data), offset: key.value * BLOCK_SIZE, used: comprSize };
}

export function decryptData(node: DataNode, key: InodeKey): DataNode {
  const { ciphertext, offset, used } = paddedIn(node);
  return { ...node, data: key.decryptContent(ciphertext, offset).subarray(0, used) };
}

function* leavesOf<T>(
  fs: Filesystem,
  inum: number,
  type: number,
  decode: (node: Uint8Array) => T,
): Generator<T> {
  for (const branch of fs.tnc.range(...keysOf(inum, type), ignore)) {
    const leaf = unlessCorrupt(() => fs.reader.leaf(branch, decode));
    if (leaf) yield leaf;
  }
}

function storedInode(fs: Filesystem, ino: number): StoredInode {
  const inode = fs.requireInode(ino);
  return {
    ino,
    type: typeOfMode(inode.mode),
    isEncrypted: isEncrypted(inode),
    context: () => contextOf(fs, ino),
    entries: () =>
      Array.from(leavesOf(fs, ino, KEY_TYPE.dent, decodeEntry), ({ name, inum }) => ({ name, ino: inum })),
    target: () => inode.data,
    padded: () => leavesOf(fs, ino, KEY_TYPE.data, (node) => paddedIn(decodeData(node))),
  };
}

/** The tree as the keyring and the check of encryption walk it. */
export function storedTree(fs: Filesystem): StoredTree {
  return { root: ROOT_INUM, uuid: fs.sb.uuid, blockSize: BLOCK_SIZE, inode: (ino) => storedInode(fs, ino) };
}

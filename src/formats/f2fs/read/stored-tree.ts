import { alignDown } from '../../../base/numbers.js';
import type { StoredInode, StoredTree } from '../../shared/fscrypt/stored-tree.js';
import { lastBlock } from '../../shared/fscrypt/stored-tree.js';
import { ReadBudget } from '../../shared/read-budget.js';
import { ADDRESS, INO } from '../layout.js';
import { addressFault } from '../structures/address.js';
import type { Inode } from '../structures/inode.js';
import { BlockMap, isUnwritten } from '../tree/block-map.js';
import { Directory, isDot } from '../tree/directory.js';
import { contextOf, foldedHashOf } from '../tree/encryption.js';
import type { Filesystem } from '../tree/filesystem.js';
import { readContent, storedTarget } from './content.js';

function blockOf(fs: Filesystem, inode: Inode, index: number): Uint8Array | undefined {
  const map = new BlockMap(fs, inode);
  const address = inode.hasBlocks ? map.address(index) : ADDRESS.none;
  if (isUnwritten(address) || addressFault(fs, address)) return undefined;
  const isCompressed = map.address(alignDown(index, inode.clusterSize)) === ADDRESS.compressed;
  return isCompressed ? undefined : fs.disk.read(address);
}

function storedInode(fs: Filesystem, ino: number, budget: ReadBudget): StoredInode {
  fs.trimCache();
  const inode = fs.inode(ino);
  return {
    ino,
    type: inode.type,
    isEncrypted: inode.advises('encrypted'),
    context: () => contextOf(fs, inode),
    entries() {
      const take = budget.startPass(ino);
      return new Directory(fs, inode)
        .entries(undefined, () => take(1))
        .filter(({ name }) => !isDot(name))
        .map((entry) => ({ ...entry, foldedHash: foldedHashOf(inode, entry) }));
    },
    target: () =>
      storedTarget(
        fs,
        inode,
        readContent(fs, inode, () => undefined),
      ),
    padded: () => lastBlock(inode.get('size'), fs.sb.blockSize, (index) => blockOf(fs, inode, index)),
  };
}

/** The tree as the keyring and the check of encryption walk it. */
export function storedTree(fs: Filesystem): StoredTree {
  const { uuid, blockSize } = fs.sb;
  const budget = new ReadBudget(fs.disk.storedBlocks);
  return { root: INO.root, uuid, blockSize, inode: (ino) => storedInode(fs, ino, budget) };
}

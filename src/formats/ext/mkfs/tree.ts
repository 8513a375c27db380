// Writes the files and directories of a new file system.
import { foldName } from '../../../base/casefold.js';
import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, printable } from '../../../base/names.js';
import { alignUp, KIB, MIB } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { atPath } from '../../../vfs/contract/limits.js';
import { bitsOfFlags } from '../../../vfs/posix/inode-flags.js';
import { pagesOf } from '../../../vfs/tree/content.js';
import { type TreeNode, walkTree } from '../../../vfs/tree/tree.js';
import { LOST_FOUND } from '../../shared/lost-found.js';
import { DIRECT_BLOCKS, INO, LE } from '../layout.js';
import { has } from '../structures/features.js';
import type { Inode } from '../structures/inode.js';
import { XATTRS } from '../structures/xattr.js';
import type { Allocator } from '../write/allocator.js';
import { createChild, initializeInode, linkInto } from '../write/create.js';
import { appendLeaf } from '../write/entries.js';
import { appendContent, writeContent } from '../write/files.js';
import { fitsInline } from '../write/inline.js';
import { writeXattrs } from '../write/xattrs.js';
import type { Plan } from './plan.js';
import { SharingWriter } from './sharing.js';
import type { FlushChanges } from './tables.js';

/** mke2fs gives /lost+found this much, so that e2fsck can fill it without taking blocks from a damaged disk. */
const LOST_FOUND_SIZE = 16 * KIB;
/** How much of a file is written at a time. */
const PIECE_SIZE = MIB;

function enlargeLostFound(allocator: Allocator, directory: Inode): void {
  const { blockSize } = directory.fs.sb;
  const size = Math.max(2 * blockSize, Math.min(LOST_FOUND_SIZE, DIRECT_BLOCKS * blockSize));
  while (directory.size < size) appendLeaf(allocator, directory, []);
}

function requireDistinctNames({ children = new Map() }: TreeNode): void {
  const names = new Map<ByteString, ByteString>();
  for (const name of children.keys()) {
    const folded = foldName(name) || name;
    const twin = names.get(folded);
    if (twin !== undefined) {
      const both = `${printable(twin)} and ${printable(name)}`;
      throw new FlashfsError('invalid', `the directory ignores case, so it cannot hold both ${both}`);
    }
    names.set(folded, name);
  }
}

/** Without a disk, the tree is written only to count its blocks. */
export function writeTree(
  allocator: Allocator,
  plan: Plan,
  tree: TreeNode,
  flushChanges: FlushChanges,
  disk?: Disk,
): void {
  const { fs } = allocator;
  const sharing = has(fs.sb, 'shared_blocks') ? new SharingWriter(allocator, disk) : undefined;
  const inodes = new Map<TreeNode | undefined, Inode>();
  // One buffer serves all files, since fresh memory for each costs more than the copy does.
  const padded = new Uint8Array(PIECE_SIZE);
  const toWholeBlocks = (bytes: Uint8Array): Uint8Array => {
    const length = alignUp(bytes.length, fs.sb.blockSize);
    if (length === bytes.length) return bytes;
    padded.set(bytes);
    return padded.fill(0, bytes.length, length).subarray(0, length);
  };
  const fill = (inode: Inode, node: TreeNode): void => {
    inodes.set(node, inode);
    if (node.flags) inode.set({ flags: inode.get('flags') | bitsOfFlags(node.flags) });
    if (node.flags?.includes('casefold')) requireDistinctNames(node);
    if (node.project) inode.project = node.project;
    const xattrs = [...node.xattrs].map(([name, value]) => XATTRS.toStored(name, value, LE));
    if (xattrs.length > 0) writeXattrs(allocator, inode, xattrs);
    if (node.size > 0) inode.size = node.size;
    for (const { offset, bytes } of pagesOf(node.content?.() ?? [], node.size, PIECE_SIZE)) {
      if (fitsInline(inode, node.size)) writeContent(allocator, inode, offset, bytes);
      else if (sharing) sharing.write(inode, offset, toWholeBlocks(bytes));
      else appendContent(allocator, inode, offset, toWholeBlocks(bytes));
      flushChanges(fs);
    }
  };
  for (const { path, name, node, parent } of walkTree(tree)) {
    atPath(path, () => {
      const directory = inodes.get(parent);
      const known = inodes.get(node);
      if (!directory) fill(initializeInode(allocator, INO.root, node), node);
      else if (known) linkInto(allocator, directory, name, known);
      else fill(createChild(allocator, directory, name, node), node);
    });
    flushChanges(fs);
  }
  const lostFound = tree.children?.get(LOST_FOUND);
  if (plan.type !== 'ext3' && lostFound?.children?.size === 0)
    enlargeLostFound(allocator, inodes.get(lostFound) as Inode);
}

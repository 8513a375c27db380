// Writes the leaves of a tree, and hands each to the index.
//
// Inodes are numbered in the order of a walk, each followed by the inodes of its xattrs. An inode's nodes are written
// together: the inode, its data, its entries, its xattr entries. That is the order of their keys, so the index can be
// built as they go by, and nothing is kept of a block once it is written.

import { NO_BYTES } from '../../../base/bytes.js';
import { type ByteString, compareNames, toBytes } from '../../../base/names.js';
import { sum } from '../../../base/numbers.js';
import type { Batcher, Result, Task } from '../../../codecs/compression/batch.js';
import { fullMode } from '../../../vfs/contract/inode.js';
import { atPath } from '../../../vfs/contract/limits.js';
import { timesOf } from '../../../vfs/contract/times.js';
import { nonzeroPages } from '../../../vfs/tree/content.js';
import { sortedChildren, type TreeNode, walkTree } from '../../../vfs/tree/tree.js';
import {
  BLOCK_SIZE,
  CHATTR_FLAGS,
  COMPRESSORS,
  FIRST_INUM,
  INODE,
  INODE_FLAG,
  ROOT_INUM,
} from '../layout.js';
import { packedLimit } from '../structures/compression.js';
import { compareKeys, dataKey, dentKey, inodeKey, type Key, xentKey } from '../structures/key.js';
import {
  type EntryNode,
  encodeData,
  encodeDevice,
  encodeEntry,
  encodeInode,
  entrySize,
  type InodeNode,
  xattrSize,
} from '../structures/leaves.js';
import { hasFlag, type Superblock } from '../structures/superblock.js';
import { requireStorableXattrs, XATTR_PERMISSIONS } from '../structures/xattrs.js';
import type { CompressionPlan } from './compressor.js';

export interface Inode {
  node: TreeNode;
  /** The first of its names. */
  path: ByteString;
  inum: number;
  nlink: number;
}

/** Where a leaf goes. */
export interface LeafSink {
  nextSqnum(): number;
  /** The node has yet to be sealed. */
  add(key: Key, node: Uint8Array): void;
}

/** Travels with each task: a block of an inode, or the mark before its first block or after its last. */
interface Tag {
  inode: Inode;
  block: number | 'start' | 'end';
}

/** Numbers the inodes and counts their links. Refuses xattrs that Linux could not hold. */
export function numberInodes(
  root: TreeNode,
  lebSize: number,
): { inodes: Map<TreeNode, Inode>; highestInum: number } {
  const inodes = new Map<TreeNode, Inode>();
  let highestInum = FIRST_INUM;
  for (const { path, node, parent } of walkTree(root)) {
    const known = inodes.get(node);
    if (known) {
      known.nlink++;
      continue;
    }
    if (node.xattrs.size > 0) atPath(path, () => requireStorableXattrs(node.xattrs, lebSize));
    const inum = parent ? ++highestInum : ROOT_INUM;
    highestInum += node.xattrs.size;
    inodes.set(node, { node, path, inum, nlink: node.type === 'dir' ? 2 : 1 });
    if (parent && node.type === 'dir') (inodes.get(parent) as Inode).nlink++;
  }
  return { inodes, highestInum };
}

const mayCompress = ({ flags }: TreeNode): boolean => !flags?.includes('nocompress');

function* tasksOf(inodes: Iterable<Inode>): Generator<Task<Tag>> {
  for (const inode of inodes) {
    const { node, path } = inode;
    yield { input: NO_BYTES, size: 0, tag: { inode, block: 'start' } };
    if (node.size > 0) {
      const blocks = nonzeroPages(
        atPath(path, () => node.content?.() ?? []),
        node.size,
        BLOCK_SIZE,
      );
      const read = () => atPath(path, () => blocks.next());
      try {
        for (let next = read(); !next.done; next = read()) {
          const { offset, bytes } = next.value;
          const size = mayCompress(node) ? packedLimit(bytes.length) : 0;
          yield { input: bytes, size, tag: { inode, block: offset / BLOCK_SIZE } };
        }
      } finally {
        // Closes the file if the build fails in the middle of it.
        blocks.return(undefined);
      }
    }
    yield { input: NO_BYTES, size: 0, tag: { inode, block: 'end' } };
  }
}

function inodeData({ target, device }: TreeNode): Uint8Array {
  if (target !== undefined) return toBytes(target);
  return device ? encodeDevice(device) : NO_BYTES;
}

function sizeOf(node: TreeNode): number {
  if (node.type === 'dir') return INODE.size + sum(node.children?.keys() ?? [], entrySize);
  return node.target?.length ?? node.size;
}

export class TreeWriter {
  private readonly sb: Superblock;
  private readonly inodes: ReadonlyMap<TreeNode, Inode>;
  private readonly sink: LeafSink;

  constructor(sb: Superblock, inodes: ReadonlyMap<TreeNode, Inode>, sink: LeafSink) {
    this.sb = sb;
    this.inodes = inodes;
    this.sink = sink;
  }

  write(compression: CompressionPlan, batch: Batcher): void {
    const tasks = tasksOf(this.inodes.values());
    const results: Iterable<Task<Tag> & Partial<Result<Tag>>> = compression.ahead
      ? batch(compression.ahead, 'compress', tasks)
      : tasks;
    for (const { input, size, output, tag } of results) {
      const { inode, block } = tag;
      if (block === 'start') this.writeInode(inode);
      else if (block === 'end') {
        this.writeChildren(inode);
        this.writeXattrs(inode);
      } else {
        const key = dataKey(inode.inum, block);
        const { compressor, data } = compression.finish(input, size, output);
        this.sink.add(
          key,
          encodeData({ key, size: input.length, comprType: COMPRESSORS.indexOf(compressor), data }),
        );
      }
    }
  }

  /** The fields that the inodes of xattrs take from their host. */
  private commonFields(node: TreeNode) {
    const creatSqnum = this.sink.nextSqnum();
    return { creatSqnum, ...timesOf(node), uid: node.uid, gid: node.gid };
  }

  private writeInode({ node, inum, nlink }: Inode): void {
    const { defaultCompr } = this.sb;
    const compresses = COMPRESSORS[defaultCompr] !== 'none' && mayCompress(node);
    const chattr = sum(CHATTR_FLAGS, (flag) => (node.flags?.includes(flag) ? INODE_FLAG[flag] : 0));
    this.addInode({
      ...this.commonFields(node),
      inum,
      nlink,
      mode: fullMode(node.type, node.mode),
      size: sizeOf(node),
      flags: chattr | (compresses ? INODE_FLAG.compress : 0),
      comprType: defaultCompr,
      xattrCnt: node.xattrs.size,
      xattrSize: sum(node.xattrs, ([name, value]) => xattrSize(name, value.length)),
      xattrNames: sum(node.xattrs.keys(), (name) => name.length),
      data: inodeData(node),
    });
  }

  private writeChildren({ node, inum }: Inode): void {
    this.addEntries(
      sortedChildren(node).map(([name, child]) => ({
        key: dentKey(inum, name, this.sb.nameHash),
        name,
        inum: (this.inodes.get(child) as Inode).inum,
        type: child.type,
      })),
    );
  }

  private writeXattrs({ node, inum }: Inode): void {
    const firstInum = Math.max(inum, FIRST_INUM) + 1;
    const xattrs = [...node.xattrs].sort(([a], [b]) => compareNames(a, b));
    this.addEntries(
      xattrs.map(([name], index) => ({
        key: xentKey(inum, name, this.sb.nameHash),
        name,
        inum: firstInum + index,
        type: 'file',
      })),
    );
    for (const [index, [, value]] of xattrs.entries()) {
      this.addInode({
        ...this.commonFields(node),
        inum: firstInum + index,
        nlink: 1,
        mode: fullMode('file', XATTR_PERMISSIONS),
        size: value.length,
        flags: INODE_FLAG.xattr,
        comprType: COMPRESSORS.indexOf('none'),
        xattrCnt: 0,
        xattrSize: 0,
        xattrNames: 0,
        data: value,
      });
    }
  }

  private addInode(inode: InodeNode): void {
    this.sink.add(inodeKey(inode.inum), encodeInode(inode));
  }

  private addEntries(entries: Omit<EntryNode, 'cookie'>[]): void {
    entries.sort((a, b) => compareKeys(a.key, b.key));
    for (const [index, entry] of entries.entries()) {
      // Linux draws a cookie at random. It has only to tell apart the names that share a hash, which a count does.
      const cookie = hasFlag(this.sb, 'doubleHash') ? index + 1 : 0;
      this.sink.add(entry.key, encodeEntry({ ...entry, cookie }));
    }
  }
}

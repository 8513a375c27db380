// Counts what a volume holds, as its logs would take it.
import { LOGS } from '../layout.js';
import { eachInode } from '../read/quotas.js';
import type { Inode } from '../structures/inode.js';
import type { Node } from '../structures/node.js';
import { isInMain } from '../structures/superblock.js';
import { addressAt, BlockMap, type Leaf, skipHoles } from '../tree/block-map.js';
import type { Filesystem } from '../tree/filesystem.js';
import { xattrNode } from '../tree/xattr.js';
import type { Logs } from '../write/logs.js';

export interface FileVisitor {
  data(leaf: Leaf, slot: number, address: number): void;
  /** Called after all that the node points at, so the inode comes last. */
  node?(node: Node): void;
}

/** Visits every block that a file has on the disk. A compression marker or a reserved address is no such block. */
export function visitFile(fs: Filesystem, inode: Inode, visitor: FileVisitor): void {
  const visitNode = (node: Node): void => {
    visitor.node?.(node);
    fs.trimCache();
  };
  for (const leaf of new BlockMap(fs, inode).leaves({ node: visitNode })) {
    for (let slot = skipHoles(leaf, 0); slot < leaf.count; slot = skipHoles(leaf, slot + 1)) {
      const address = addressAt(leaf, slot);
      if (isInMain(fs.sb, address)) visitor.data(leaf, slot, address);
    }
  }
  const xattrs = xattrNode(fs, inode);
  if (xattrs) visitNode(xattrs);
  visitNode(inode.node);
}

export interface PinnedFile {
  ino: number;
  log: number;
  addresses: number[];
}

export interface Census {
  /** By log, its blocks. Those of pinned files are not among them. */
  blocks: number[];
  pinned: PinnedFile[];
  highestNid: number;
}

export function takeCensus(fs: Filesystem, logs: Logs): Census {
  const census: Census = { blocks: Array(LOGS).fill(0), pinned: [], highestNid: 0 };
  for (const inode of eachInode(fs)) {
    const log = logs.dataLogOf(inode);
    const isPinned = inode.type === 'file' && inode.is('pinned');
    const addresses: number[] = [];
    visitFile(fs, inode, {
      data(_leaf, _slot, address) {
        if (isPinned) addresses.push(address);
        else census.blocks[log]++;
      },
      node(node) {
        census.blocks[logs.nodeLogOf(node)]++;
        census.highestNid = Math.max(census.highestNid, node.nid);
      },
    });
    if (addresses.length > 0) census.pinned.push({ ino: inode.ino, log, addresses });
  }
  return census;
}

// Where a file's blocks lay when one copy of its inode was written.

import { corrupt } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import { ADDRESS } from '../layout.js';
import type { Inode } from '../structures/inode.js';
import type { Node } from '../structures/node.js';
import { addressesOf, BlockMap } from '../tree/block-map.js';
import { findKey } from '../tree/encryption.js';
import { Filesystem } from '../tree/filesystem.js';
import type { NodeCopy } from './copies.js';
import type { NodeHistory } from './node-history.js';

/** One block, or one compressed cluster. */
export interface Unit {
  index: number;
  addresses: number[];
  /** The node that holds them, and the slot of the first. */
  nid: number;
  slot: number;
}

export interface FileState {
  inode: Inode;
  units: Unit[];
  /** The blocks of the file whose nodes are lost or in doubt. */
  unknown: Range[];
  /** From the encryption context that the file had then. */
  key?: InodeKey;
}

const LEAST_ALLOWANCE = 16_384;
const READS_PER_COPY = 4;

/** Looks nodes up among the old copies instead of the NAT, so that the ordinary block map can walk an old file. */
export class PastFilesystem extends Filesystem {
  private readonly history: NodeHistory;
  private inodeCopy?: NodeCopy;
  /** How many more old nodes may be read. Many inodes that share one huge tree must not take for ever. */
  private allowance: number;

  constructor(history: NodeHistory) {
    const { disk, sb, checkpoint } = history.fs;
    super(disk, sb, checkpoint);
    this.history = history;
    this.keyring = history.fs.keyring;
    this.allowance = LEAST_ALLOWANCE + READS_PER_COPY * history.copies.length;
  }

  override node(nid: number, ino: number, nodeOffset: number): Node {
    const copy =
      this.inodeCopy && this.allowance-- > 0 ? this.history.nodeAsOf(this.inodeCopy, nid) : undefined;
    const node = copy && this.history.node(copy);
    if (node?.ino !== ino || node.nodeOffset !== nodeOffset)
      throw corrupt(`node ${nid} is no longer available for this version`);
    return node;
  }

  stateAt(copy: NodeCopy): FileState {
    this.inodeCopy = copy;
    const inode = this.history.inode(copy);
    return { ...stateOf(this, inode), key: findKey(this, inode) };
  }
}

export function stateOf(fs: Filesystem, inode: Inode): FileState {
  const units: Unit[] = [];
  const unknown: Range[] = [];
  if (!inode.hasBlocks) return { inode, units, unknown };
  const { clusterSize } = inode;
  const map = new BlockMap(fs, inode);
  let blocks = 1 + Number(inode.get('xattrNid') !== 0);
  const leaves = map.leaves({
    broken: ({ first, span }) => unknown.push({ start: first, end: first + span }),
    node: () => blocks++,
  });
  for (const leaf of leaves) {
    // Linux writes no file of more blocks than the volume has, so the nodes are not to be believed.
    if (blocks > Math.min(fs.sb.mainEnd, fs.disk.storedBlocks)) {
      unknown.push({ start: leaf.first, end: Number.POSITIVE_INFINITY });
      break;
    }
    const all = addressesOf(leaf, 0, leaf.count);
    for (let slot = 0, count = 1; slot < leaf.count; slot += count) {
      const isCluster = all[slot] === ADDRESS.compressed && slot % clusterSize === 0;
      count = isCluster ? clusterSize : 1;
      if (all[slot] === ADDRESS.none) continue;
      const addresses = all.slice(slot, slot + count);
      units.push({ index: leaf.first + slot, addresses, nid: leaf.node.nid, slot });
      blocks += addresses.filter((address) => address !== ADDRESS.none).length;
      if (isCluster && inode.is('released')) blocks--;
    }
  }
  // If the blocks do not add up to the inode's count, some node is from another time. Trust only the inode then.
  if (unknown.length > 0 || blocks === inode.get('blocks')) return { inode, units, unknown };
  const beyondInode = { start: map.leafOf(0)?.count ?? 0, end: Number.POSITIVE_INFINITY };
  return { inode, units: units.filter(({ nid }) => nid === inode.ino), unknown: [beyondInode] };
}

// The nodes that were written after the last checkpoint.

import { CHECKPOINT_FLAG, LOG, NODE_FLAG } from '../layout.js';
import type { Checkpoint } from '../structures/checkpoint.js';
import { Node } from '../structures/node.js';
import { isInMain } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';

export interface ChainLink {
  address: number;
  next: number;
  ino: number;
  isInode: boolean;
  fsync: boolean;
  dentry: boolean;
}

/** What a node written after this checkpoint has in the upper half of its footer's checkpoint version. */
export const crcMarkOf = ({ flags, crc, versionHigh }: Checkpoint): number =>
  flags & CHECKPOINT_FLAG.crcRecovery ? (crc | versionHigh) >>> 0 : versionHigh;

/** Whether a node carries the last checkpoint's version. */
export function followsCheckpoint({ checkpoint }: Filesystem, { footer }: Node): boolean {
  return (
    footer.checkpointVersion === checkpoint.version &&
    ((checkpoint.flags & CHECKPOINT_FLAG.noCrcRecovery) !== 0 ||
      footer.checkpointCrc === crcMarkOf(checkpoint))
  );
}

/**
 * The nodes that were written to the warm node log after the last checkpoint. The first lies at the log's head, and
 * each footer names the next block. The chain ends at a block that does not carry the checkpoint's version.
 */
export function readChain(fs: Filesystem): ChainLink[] {
  const chain: ChainLink[] = [];
  const seen = new Set<number>();
  for (let address = fs.headAddress(LOG.warmNode); isInMain(fs.sb, address) && !seen.has(address); ) {
    const node = new Node(fs.disk.peek(address));
    if (!followsCheckpoint(fs, node)) break;
    const { nid, ino, flags: marks, next } = node.footer;
    chain.push({
      address,
      next,
      ino,
      isInode: nid === ino,
      fsync: (marks & NODE_FLAG.fsync) !== 0,
      dentry: (marks & NODE_FLAG.dentry) !== 0,
    });
    seen.add(address);
    address = next;
  }
  return chain;
}

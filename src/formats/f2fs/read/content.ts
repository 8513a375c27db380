import { NO_BYTES } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import { decrypted, type InodeKey } from '../../shared/fscrypt/inode-key.js';
import { OVER_BUDGET, ReadBudget } from '../../shared/read-budget.js';
import { addressFault } from '../structures/address.js';
import type { Inode } from '../structures/inode.js';
import {
  addressAt,
  addressesOf,
  BlockMap,
  isUnwritten,
  type Leaf,
  skipHoles,
  startsCluster,
} from '../tree/block-map.js';
import { storedIn, unpackCluster } from '../tree/cluster.js';
import type { Filesystem } from '../tree/filesystem.js';

/** Told of bytes that cannot be read, and why. */
type OnLoss = (range: Range, reason: string) => void;

/** Blocks that follow each other on disk are read together, up to this many. */
const LONGEST_RUN = 256;

/** How many blocks from this slot on lie next to each other on disk. */
function runAt(fs: Filesystem, leaf: Leaf, slot: number, most: number): number {
  const address = addressAt(leaf, slot);
  const limit = Math.min(most, LONGEST_RUN, leaf.count - slot);
  let count = 1;
  while (
    count < limit &&
    addressAt(leaf, slot + count) === address + count &&
    !addressFault(fs, address + count)
  )
    count++;
  return count;
}

export const TARGET_HOLDS_NUL = "the symlink's target ends at a NUL before its size";

/** A symlink's stored bytes, given its content. Linux ends them inside the first block, whatever the size. */
export function storedTarget(fs: Filesystem, inode: Inode, content: Iterable<Chunk>): Uint8Array {
  const [first] = content;
  const size = Math.min(inode.get('size'), fs.sb.blockSize - 1);
  return first?.offset === 0 ? first.bytes.subarray(0, size) : NO_BYTES;
}

export function* readContent(
  fs: Filesystem,
  inode: Inode,
  onLoss: OnLoss,
  budget = new ReadBudget(fs.disk.storedBlocks),
  key?: InodeKey,
): Generator<Chunk> {
  const { sb, disk } = fs;
  const { blockSize } = sb;
  const size = inode.get('size');
  if (inode.is('data')) {
    if (size > 0) yield { offset: 0, bytes: inode.inlineArea.subarray(0, size) };
    return;
  }
  const lose = (first: number, count: number, reason: string): void => {
    if (first * blockSize < size)
      onLoss({ start: first * blockSize, end: Math.min(size, (first + count) * blockSize) }, reason);
  };
  const { clusterSize } = inode;
  const take = budget.startPass(inode.ino);
  const end = Math.ceil(size / blockSize);
  const leaves = new BlockMap(fs, inode).leaves({
    broken: ({ first, span }, reason) => lose(first, span, reason),
  });
  for (const leaf of leaves) {
    if (leaf.first >= end) return;
    fs.trimCache();
    for (let slot = skipHoles(leaf, 0), count = 1; slot < leaf.count; slot = skipHoles(leaf, slot + count)) {
      const address = addressAt(leaf, slot);
      const index = leaf.first + slot;
      if (index >= end) return;
      const isCluster = startsCluster(leaf, slot, clusterSize);
      count = isCluster ? clusterSize : 1;
      if (isUnwritten(address)) continue;
      const fault = isCluster ? undefined : addressFault(fs, address);
      if (fault) {
        lose(index, 1, fault);
        continue;
      }
      if (!isCluster) count = runAt(fs, leaf, slot, end - index);
      const cluster = isCluster ? addressesOf(leaf, slot, count) : undefined;
      const blocksRead = cluster ? storedIn(cluster).filter((each) => !addressFault(fs, each)).length : count;
      if (!take(blocksRead)) {
        lose(index, end, OVER_BUDGET);
        return;
      }
      const bytes = cluster
        ? unlessCorrupt(
            () => unpackCluster(fs, inode, cluster, { key, first: index }),
            (reason) => lose(index, clusterSize, reason),
          )
        : decrypted(disk.read(address, count), index * blockSize, key);
      if (bytes) yield { offset: index * blockSize, bytes: bytes.subarray(0, size - index * blockSize) };
    }
  }
}

import { unlessCorrupt } from '../../base/errors.js';
import type { Range } from '../../base/numbers.js';
import type { Chunk } from '../../vfs/inode.js';
import { addressAt, addressesOf, BlockMap, isUnwritten, skipHoles } from './block-map.js';
import { unpackCluster } from './cluster.js';
import type { Filesystem } from './filesystem.js';
import type { Inode } from './inode.js';
import { ADDRESS } from './layout.js';
import { isInMain } from './superblock.js';

/** Told of bytes that cannot be read, and why. */
export type OnLoss = (range: Range, reason: string) => void;

/** Blocks that follow each other on disk are read together, up to this many. */
const LONGEST_RUN = 256;

export function* readContent(fs: Filesystem, inode: Inode, onLoss: OnLoss): Generator<Chunk> {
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
  for (const leaf of new BlockMap(fs, inode).leaves({
    broken: ({ first, span }, reason) => lose(first, span, reason),
  })) {
    fs.trimCache();
    for (let slot = 0, count = 1; slot < leaf.count; slot += count) {
      if ((leaf.first + slot) * blockSize >= size) return;
      slot = skipHoles(leaf, slot);
      if (slot === leaf.count) break;
      const [address, index] = [addressAt(leaf, slot), leaf.first + slot];
      const offset = index * blockSize;
      if (offset >= size) return;
      count = 1;
      let bytes: Uint8Array | undefined;
      if (address === ADDRESS.compressed && clusterSize > 1 && slot % clusterSize === 0) {
        count = clusterSize;
        const addresses = addressesOf(leaf, slot, count);
        bytes = unlessCorrupt(
          () => unpackCluster(fs, inode, addresses),
          (reason) => lose(index, clusterSize, reason),
        );
      } else if (isInMain(sb, address)) {
        while (
          count < LONGEST_RUN &&
          slot + count < leaf.count &&
          addressAt(leaf, slot + count) === address + count &&
          address + count < sb.mainEnd
        )
          count++;
        if ((address + count) * blockSize > disk.medium.store.size)
          lose(index, count, 'the image ends before the data');
        bytes = disk.read(address, count);
      } else if (!isUnwritten(address)) lose(index, 1, `the address ${address} lies outside the main area`);
      if (bytes) yield { offset, bytes: bytes.subarray(0, size - offset) };
    }
  }
}

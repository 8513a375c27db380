import { CHECKSUM_CRC32C, ENCODING_UTF8, LAST_DEFAULT_HASH, MIN_BLOCK, WORD } from '../layout.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { descriptorBlocks } from '../structures/geometry.js';

/** Why Linux would not mount a file system that can still be read. */
export function superblockProblems({ sb, currentSuperblock }: Filesystem): string[] {
  const hasClusters = has(sb, 'bigalloc');
  const flaws = {
    'clusters that differ from its blocks':
      !hasClusters &&
      (sb.logClusterSize !== sb.logBlockSize || currentSuperblock.clustersPerGroup !== sb.blocksPerGroup),
    'clusters without extents': hasClusters && !has(sb, 'extent'),
    'a wrong first block': hasClusters
      ? sb.firstDataBlock !== 0
      : sb.firstDataBlock === 0 && sb.blockSize === MIN_BLOCK,
    'bitmaps that end inside a byte': sb.clustersPerGroup % 8 !== 0 || sb.inodesPerGroup % 8 !== 0,
    'inode tables of less than a block': sb.inodesPerGroup * sb.inodeSize < sb.blockSize,
    'too much room for more descriptors': sb.reservedDescriptorBlocks > sb.blockSize / WORD.size,
    'a first meta group past its last': has(sb, 'meta_bg') && sb.firstMetaGroup > descriptorBlocks(sb),
    'an unknown kind of checksum': sb.hasChecksums && sb.checksumType !== CHECKSUM_CRC32C,
    'an unknown default hash': sb.hashVersion > LAST_DEFAULT_HASH,
    'an unknown encoding of names': has(sb, 'casefold') && sb.encoding !== ENCODING_UTF8,
    'both an internal and an external journal':
      has(sb, 'has_journal') && sb.journalIno !== 0 && sb.journalDevice !== 0,
  };
  return Object.entries(flaws).flatMap(([flaw, applies]) => (applies ? `the superblock gives ${flaw}` : []));
}

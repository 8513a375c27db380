import { isFilled } from '../../../base/bytes.js';
import { CHECKSUM_CRC32C, ENCODING_UTF8, INODE, LAST_DEFAULT_HASH, MIN_BLOCK, WORD } from '../layout.js';
import { isExternal } from '../read/journal-place.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { descriptorBlocks } from '../structures/geometry.js';

const MAX_LOG_FLEX_GROUPS = 31;

const messagesFor = (flaws: Record<string, boolean>): string[] =>
  Object.entries(flaws).flatMap(([flaw, applies]) => (applies ? `the superblock gives ${flaw}` : []));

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
    'too many reserved GDT blocks': sb.reservedDescriptorBlocks > sb.blockSize / WORD.size,
    'a first meta block group that lies past the last one':
      has(sb, 'meta_bg') && sb.firstMetaGroup > descriptorBlocks(sb),
    'an unknown kind of checksum': sb.hasChecksums && sb.checksumType !== CHECKSUM_CRC32C,
    'an unknown default hash': sb.hashVersion > LAST_DEFAULT_HASH,
    'an unknown encoding of names': has(sb, 'casefold') && sb.encoding !== ENCODING_UTF8,
    'both an internal and an external journal':
      has(sb, 'has_journal') && sb.journalIno !== 0 && sb.journalDevice !== 0,
  };
  return messagesFor(flaws);
}

/** What e2fsck fails, though it is no danger to an edit. */
export function superblockErrors(fs: Filesystem): string[] {
  const { sb } = fs;
  return messagesFor({
    'more than half of its blocks as reserved': sb.reservedBlocks > sb.blockCount / 2,
    'an impossible size of flexible groups': sb.logFlexGroups > MAX_LOG_FLEX_GROUPS,
    'no location for its journal': isExternal(sb) && isFilled(sb.journalUuid, 0),
    'no location for its MMP block': has(sb, 'mmp') && fs.whyUnusable(sb.mmpBlock) !== undefined,
    'the feature orphan_present without orphan_file': has(sb, 'orphan_present') && !has(sb, 'orphan_file'),
    'the features resize_inode and meta_bg, which exclude each other':
      has(sb, 'resize_inode') && has(sb, 'meta_bg'),
  });
}

/** What e2fsck offers to change, but passes. */
export function superblockWarnings({ sb }: Filesystem): string[] {
  const isImpossibleExtra = (size: number): boolean =>
    sb.inodeSize > INODE.size && (size > sb.inodeSize - INODE.size || size % WORD.size !== 0);
  return messagesFor({
    'an impossible extra size for inodes': [sb.minExtraSize, sb.wantedExtraSize].some(isImpossibleExtra),
    'reserved GDT blocks without the feature resize_inode':
      sb.reservedDescriptorBlocks > 0 && !has(sb, 'resize_inode'),
    'a journal without the feature has_journal': sb.journalIno !== 0 && !has(sb, 'has_journal'),
  });
}

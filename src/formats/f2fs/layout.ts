// F2FS on disk, always little-endian. Facts from Linux: include/linux/f2fs_fs.h and fs/f2fs/{f2fs,node,xattr}.h.
import { GIB, MAX_U32 } from '../../base/numbers.js';
import { raw, Struct, s64, u8, u16, u32, u64 } from '../../codecs/structs/struct.js';
import type { FileType } from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';
import type { InodeFlag } from '../../vfs/posix/inode-flags.js';

export const LE = 'little';
/** Also the seed of most checksums. */
export const MAGIC = 0xf2f52010;
export const BLOCK_SIZES: readonly number[] = [4096, 16384];
/** Blocks in a segment. */
export const SEGMENT = 512;
export const WORD = new Struct(4, { value: u32(0) });

/** The superblock lies at this offset in each of the first two blocks. */
export const SUPERBLOCK_AT = 1024;
export const SUPERBLOCK = new Struct(3072, {
  magic: u32(0),
  majorVersion: u16(4),
  minorVersion: u16(6),
  logSectorSize: u32(8),
  logSectorsPerBlock: u32(12),
  logBlockSize: u32(16),
  logBlocksPerSegment: u32(20),
  segmentsPerSection: u32(24),
  sectionsPerZone: u32(28),
  checksumOffset: u32(32),
  blockCount: u64(36),
  sectionCount: u32(44),
  segmentCount: u32(48),
  checkpointSegments: u32(52),
  sitSegments: u32(56),
  natSegments: u32(60),
  ssaSegments: u32(64),
  mainSegments: u32(68),
  segmentZeroAt: u32(72),
  checkpointAt: u32(76),
  sitAt: u32(80),
  natAt: u32(84),
  ssaAt: u32(88),
  mainAt: u32(92),
  rootIno: u32(96),
  nodeIno: u32(100),
  metaIno: u32(104),
  uuid: raw(108, 16),
  label: raw(124, 1024),
  coldExtensions: u32(1148),
  extensions: raw(1152, 512),
  checkpointPayload: u32(1664),
  version: raw(1668, 256),
  firstVersion: raw(1924, 256),
  features: u32(2180),
  firstDevice: raw(2201, 64),
  userQuotaIno: u32(2745),
  groupQuotaIno: u32(2749),
  projectQuotaIno: u32(2753),
  hotExtensions: u8(2757),
  encoding: u16(2758),
  encodingFlags: u16(2760),
  checksum: u32(3068),
});
export const LEAST_LOG_SECTOR_SIZE = 9;
/** Linux mounts no volume with fewer. */
export const LEAST_SEGMENTS = 9;
export const EXTENSION_SIZE = 8;
export const ENCODING = { utf8: 1, strict: 1, noLinearLookup: 2 } as const;
export const INO = { node: 1, meta: 2, root: 3 } as const;

/** By the names that mkfs.f2fs gives them. */
export const FEATURE = {
  encrypt: 0x1,
  blkzoned: 0x2,
  atomic_write: 0x4,
  extra_attr: 0x8,
  project_quota: 0x10,
  inode_checksum: 0x20,
  flexible_inline_xattr: 0x40,
  quota: 0x80,
  inode_crtime: 0x100,
  lost_found: 0x200,
  verity: 0x400,
  sb_checksum: 0x800,
  casefold: 0x1000,
  compression: 0x2000,
  ro: 0x4000,
  device_alias: 0x8000,
  packed_ssa: 0x10000,
} as const;
export type Feature = keyof typeof FEATURE;
/** The features that store something in an inode's extra fields. */
export const NEEDS_EXTRA_ATTR: number =
  FEATURE.project_quota |
  FEATURE.inode_checksum |
  FEATURE.flexible_inline_xattr |
  FEATURE.inode_crtime |
  FEATURE.compression;

/** The first and last block of a pack. The version bitmaps follow, and a checksum lies at `checksumOffset`. */
export const CHECKPOINT = new Struct(192, {
  version: u32(0),
  versionHigh: u32(4),
  userBlocks: u64(8),
  validBlocks: u64(16),
  reservedSegments: u32(24),
  overprovisionSegments: u32(28),
  freeSegments: u32(32),
  nodeSegments: raw(36, 32),
  nodeOffsets: raw(68, 16),
  dataSegments: raw(84, 32),
  dataOffsets: raw(116, 16),
  flags: u32(132),
  packBlocks: u32(136),
  summaryAt: u32(140),
  validNodes: u32(144),
  validInodes: u32(148),
  nextFreeNid: u32(152),
  sitBitmapSize: u32(156),
  natBitmapSize: u32(160),
  checksumOffset: u32(164),
  elapsedTime: u64(168),
  allocationTypes: raw(176, 16),
});
export const CHECKPOINT_FLAG = {
  unmounted: 0x1,
  orphans: 0x2,
  compactSummaries: 0x4,
  error: 0x8,
  needsFsck: 0x10,
  fastboot: 0x20,
  crcRecovery: 0x40,
  natBits: 0x80,
  trimmed: 0x100,
  noCrcRecovery: 0x200,
  largeNatBitmap: 0x400,
  quotaNeedsFsck: 0x800,
  disabled: 0x1000,
  resizing: 0x4000,
} as const;
/** With any of these flags, Linux asks for a check. Only a repair clears them. */
export const CHECK_REQUESTS: number =
  CHECKPOINT_FLAG.error |
  CHECKPOINT_FLAG.needsFsck |
  CHECKPOINT_FLAG.resizing |
  CHECKPOINT_FLAG.quotaNeedsFsck;
/** Ends a block of orphan inode numbers. */
export const ORPHAN_FOOTER = new Struct(16, { index: u16(4), blocks: u16(6), count: u32(8) });

/** The six logs, numbered as the SIT's segment types are. */
export const LOG = { hotData: 0, warmData: 1, coldData: 2, hotNode: 3, warmNode: 4, coldNode: 5 } as const;
/** The first three logs hold data, and the others nodes. */
export const DATA_LOGS = 3;
export const LOGS = 6;
export const isNodeLog = (log: number): boolean => log >= DATA_LOGS;

export const NAT_ENTRY = new Struct(9, { version: u8(0), ino: u32(1), address: u32(5) });
/** `usage` has the count of valid blocks in its low bits, and the type above. `map` has a bit for each block. */
export const SIT_ENTRY = new Struct(74, { usage: u16(0), map: raw(2, 64), mtime: u64(66) });
export const SIT_TYPE_SHIFT = 10;
/** A summary block: one entry for each block of the segment, a journal, and the footer. */
export const SUMMARY_ENTRY = new Struct(7, { nid: u32(0), version: u8(4), slot: u16(5) });
export const SUMMARY_FOOTER = new Struct(5, { isNode: u8(0) });
/** With `packed_ssa`, a summary has this size whatever the block's, and several share a block of the SSA. */
export const PACKED_SUMMARY_SIZE = 4096;
/** A summary block has room for one entry in this many of its bytes. */
export const BYTES_PER_SUMMARY = 8;
/** A journal's header. Each record after it is a word, the nid or segment number, and then its NAT or SIT entry. */
export const JOURNAL = new Struct(2, { count: u16(0) });

/** Linux's NULL_ADDR (a hole), NEW_ADDR (counted, but not yet written) and COMPRESS_ADDR (starts a cluster). */
export const ADDRESS = { none: 0, reserved: 0xffffffff, compressed: 0xfffffffe } as const;

export const NODE_FOOTER = new Struct(24, {
  nid: u32(0),
  ino: u32(4),
  flags: u32(8),
  checkpointVersion: u32(12),
  checkpointCrc: u32(16),
  next: u32(20),
});
/** The footer's `flags` has these bits, and above them the node offset. */
export const NODE_FLAG = { cold: 1, fsync: 2, dentry: 4, offsetShift: 3 } as const;
export const XATTR_NODE_OFFSET = 0x1fffffff;

/**
 * The start of an inode. An array of words follows: the extra fields if any, the block addresses, the inline xattrs
 * if any, and five nids. The node footer ends the block.
 */
export const INODE = new Struct(360, {
  mode: u16(0),
  advise: u8(2),
  inline: u8(3),
  uid: u32(4),
  gid: u32(8),
  links: u32(12),
  size: u64(16),
  blocks: u64(24),
  atime: s64(32),
  ctime: s64(40),
  mtime: s64(48),
  atimeNsec: u32(56),
  ctimeNsec: u32(60),
  mtimeNsec: u32(64),
  generation: u32(68),
  depth: u32(72),
  xattrNid: u32(76),
  flags: u32(80),
  parent: u32(84),
  nameLength: u32(88),
  name: raw(92, 255),
  directoryLevel: u8(347),
  extentStart: u32(348),
  extentAddress: u32(352),
  extentLength: u32(356),
});
/** A field exists only if `size` reaches over it. */
export const INODE_EXTRA = new Struct(36, {
  size: u16(0),
  inlineXattrWords: u16(2),
  project: u32(4),
  checksum: u32(8),
  crtime: s64(12),
  crtimeNsec: u32(20),
  savedBlocks: u64(24),
  algorithm: u8(32),
  logClusterSize: u8(33),
  compressFlags: u16(34),
});
export const INODE_NIDS = 5;
export const INLINE_XATTR_WORDS = 50;
/** Flexible inline xattrs hold at least their header, and leave room for all extra fields and two dentries. */
export const FLEXIBLE_XATTR_WORDS = { least: 6, spared: 20 } as const;
export const INLINE = {
  xattr: 1,
  data: 2,
  dentry: 4,
  dataExists: 8,
  dots: 0x10,
  extra: 0x20,
  pinned: 0x40,
  released: 0x80,
} as const;
export const ADVISE = {
  cold: 1,
  lostParent: 2,
  encrypted: 4,
  encryptedName: 8,
  keepSize: 0x10,
  hot: 0x20,
  verity: 0x40,
} as const;
export const INODE_FLAG = {
  compressed: 4,
  immutable: 0x10,
  noAtime: 0x80,
  projectInherit: 0x20000000,
  casefold: 0x40000000,
  deviceAlias: 0x80000000,
} as const;

/** The flags that an inode's `flags` holds in the same bits as `chattr` uses. */
export const PLAIN_FLAGS: readonly InodeFlag[] = [
  'sync',
  'immutable',
  'append',
  'nodump',
  'noatime',
  'nocompress',
  'dirsync',
  'project-inherit',
  'casefold',
];

export const ALGORITHMS: readonly string[] = ['lzo', 'lz4', 'zstd', 'lzo-rle'];
export const CLUSTER_LOG = { least: 2, most: 8 } as const;
export const COMPRESS_CHECKSUM = 1;
/** The compression level lies above the flags in `compressFlags`. Linux takes 0, or a level in these ranges. */
export const COMPRESS_LEVEL_SHIFT = 8;
export const COMPRESS_LEVELS: Readonly<Record<string, { least: number; most: number }>> = {
  lz4: { least: 3, most: 16 },
  zstd: { least: 1, most: 22 },
};
/** What Linux uses for an inode that states no level, and states in the inodes that it makes. */
export const DEFAULT_ZSTD_LEVEL = 1;
/** Starts a compressed cluster's first block. */
export const CLUSTER_HEADER = new Struct(24, { length: u32(0), checksum: u32(4) });

/** A dentry area has a bitmap at its start, and at its end the entries followed by their name slots. */
export const DENTRY = new Struct(11, { hash: u32(0), ino: u32(4), nameLength: u16(8), type: u8(10) });
export const NAME_SLOT = 8;
export const DENTRY_TYPE: Readonly<Record<FileType, number>> = {
  file: 1,
  dir: 2,
  char: 3,
  block: 4,
  fifo: 5,
  socket: 6,
  symlink: 7,
};
/** Buckets double with each level up to `wide`, and have twice the blocks from there on. */
export const HASH_LEVELS = { wide: 31, most: 63, bucketBlocks: 2 } as const;

export const XATTR_HEADER = new Struct(24, { magic: u32(0), references: u32(4) });
export const XATTR_MAGIC = 0xf2f52011;
/** Followed by name and value, padded to a word. A zero word ends the list. */
export const XATTR_ENTRY = new Struct(4, { prefix: u8(0), nameLength: u8(1), valueLength: u16(2) });
export const XATTR_PREFIX: Readonly<Record<number, string>> = {
  1: 'user.',
  2: 'system.posix_acl_access',
  3: 'system.posix_acl_default',
  4: 'trusted.',
  6: 'security.',
};
/** The prefixes of the xattrs that Linux keeps for itself. */
export const HIDDEN_XATTR = { encryption: 9, verity: 11 } as const;

export const LIMITS: Limits = {
  title: 'F2FS',
  nameLength: 255,
  targetLength: 4095,
  fileSize: 3900 * GIB,
  id: MAX_U32 - 1,
  earliestTime: -(2 ** 40),
  latestTime: 2 ** 40,
  major: 0xfff,
  minor: 0xfffff,
  hardLinks: true,
  xattrs: true,
  flags: [...PLAIN_FLAGS, 'compress', 'verity', 'pin'],
  projects: true,
};

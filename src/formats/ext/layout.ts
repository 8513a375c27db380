// From Linux, fs/ext4/{ext4,ext4_extents,fast_commit,xattr}.h and namei.c. Everything is little-endian.
import type { Endian } from '../../base/bytes.js';
import { raw, Struct, s32, u8, u16, u32, u64 } from '../../codecs/structs/struct.js';
import type { FileType } from '../../vfs/contract/inode.js';

export const LE: Endian = 'little';
export const MAGIC = 0xef53;
export const SUPERBLOCK_AT = 1024;
export const MIN_BLOCK = 1024;
export const MAX_BLOCK = 65_536;
/** The unit in which an inode counts its blocks. */
export const SECTOR = 512;

export const HALF_WORD = new Struct(2, { value: u16(0) });
export const WORD = new Struct(4, { value: u32(0) });
export const DOUBLE_WORD = new Struct(8, { value: u64(0) });

export const SUPERBLOCK = new Struct(1024, {
  inodeCount: u32(0x0),
  blockCount: u32(0x4),
  reservedBlocks: u32(0x8),
  freeBlocks: u32(0xc),
  freeInodes: u32(0x10),
  firstDataBlock: u32(0x14),
  logBlockSize: u32(0x18),
  logClusterSize: u32(0x1c),
  blocksPerGroup: u32(0x20),
  clustersPerGroup: u32(0x24),
  inodesPerGroup: u32(0x28),
  mountTime: u32(0x2c),
  writeTime: u32(0x30),
  mountCount: u16(0x34),
  maxMountCount: u16(0x36),
  magic: u16(0x38),
  state: u16(0x3a),
  onError: u16(0x3c),
  checkTime: u32(0x40),
  checkInterval: u32(0x44),
  creator: u32(0x48),
  revision: u32(0x4c),
  reservedUid: u16(0x50),
  reservedGid: u16(0x52),
  firstIno: u32(0x54),
  inodeSize: u16(0x58),
  group: u16(0x5a),
  compat: u32(0x5c),
  incompat: u32(0x60),
  roCompat: u32(0x64),
  uuid: raw(0x68, 16),
  label: raw(0x78, 16),
  lastMountedOn: raw(0x88, 64),
  reservedDescriptorBlocks: u16(0xce),
  journalUuid: raw(0xd0, 16),
  journalIno: u32(0xe0),
  journalDevice: u32(0xe4),
  firstOrphan: u32(0xe8),
  hashSeed: raw(0xec, 16),
  hashVersion: u8(0xfc),
  journalBackupType: u8(0xfd),
  descriptorSize: u16(0xfe),
  mountOptions: u32(0x100),
  firstMetaGroup: u32(0x104),
  creationTime: u32(0x108),
  journalMap: raw(0x10c, 60),
  journalSizeHigh: u32(0x148),
  journalSize: u32(0x14c),
  blockCountHigh: u32(0x150),
  freeBlocksHigh: u32(0x158),
  minExtraSize: u16(0x15c),
  wantedExtraSize: u16(0x15e),
  flags: u32(0x160),
  stride: u16(0x164),
  mmpBlock: u64(0x168),
  stripeWidth: u32(0x170),
  logFlexGroups: u8(0x174),
  checksumType: u8(0x175),
  extendedMountOptions: raw(0x200, 64),
  userQuotaIno: u32(0x240),
  groupQuotaIno: u32(0x244),
  overheadClusters: u32(0x248),
  firstBackupGroup: u32(0x24c),
  secondBackupGroup: u32(0x250),
  projectQuotaIno: u32(0x26c),
  checksumSeed: u32(0x270),
  encoding: u16(0x27c),
  encodingFlags: u16(0x27e),
  orphanFileIno: u32(0x280),
  checksum: u32(0x3fc),
});

/** The superblock's fields that name an inode. */
export const RESERVED_INO_FIELDS = [
  'journalIno',
  'userQuotaIno',
  'groupQuotaIno',
  'projectQuotaIno',
  'orphanFileIno',
] as const;

export const STATE = { clean: 1, errors: 2 } as const;
export const SUPERBLOCK_FLAG = { signedHash: 1, unsignedHash: 2 } as const;
export const MOUNT_OPTION = { journalMode: 0x60 } as const;
/** The other bits of `mountOptions`, by the names that tune2fs gives them. */
export const DEFAULT_MOUNT_OPTIONS: Readonly<Record<string, number>> = {
  debug: 0x1,
  bsdgroups: 0x2,
  user_xattr: 0x4,
  acl: 0x8,
  uid16: 0x10,
  nobarrier: 0x100,
  block_validity: 0x200,
  discard: 0x400,
  nodelalloc: 0x800,
};
export const JOURNAL_MODE = { journal: 0x20, ordered: 0x40, writeback: 0x60 } as const;
export const DYNAMIC_REVISION = 1;
export const CREATOR_LINUX = 0;
export const CREATOR_HURD = 1;
export const ON_ERROR: Readonly<Record<string, number>> = { continue: 1, 'remount-ro': 2, panic: 3 };
/** The `maxMountCount` that turns the check off: -1 in 16 bits. */
export const NO_MOUNT_LIMIT = 0xffff;
export const JOURNAL_MAP_BACKUP = 1;
export const CHECKSUM_CRC32C = 1;
export const ENCODING_UTF8 = 1;
/** Among the `encodingFlags`: a casefolded directory takes only valid names. */
export const ENCODING_STRICT = 1;
/** The highest `hashVersion` that Linux accepts: 0 to 2 are the three hashes, and 3 to 5 their unsigned forms. */
export const LAST_DEFAULT_HASH = 5;

/** By the names that e2fsprogs gives them. */
export const FEATURES = {
  compat: {
    dir_prealloc: 0x1,
    imagic_inodes: 0x2,
    has_journal: 0x4,
    ext_attr: 0x8,
    resize_inode: 0x10,
    dir_index: 0x20,
    sparse_super2: 0x200,
    fast_commit: 0x400,
    stable_inodes: 0x800,
    orphan_file: 0x1000,
  },
  incompat: {
    compression: 0x1,
    filetype: 0x2,
    needs_recovery: 0x4,
    journal_dev: 0x8,
    meta_bg: 0x10,
    extent: 0x40,
    '64bit': 0x80,
    mmp: 0x100,
    flex_bg: 0x200,
    ea_inode: 0x400,
    dirdata: 0x1000,
    metadata_csum_seed: 0x2000,
    large_dir: 0x4000,
    inline_data: 0x8000,
    encrypt: 0x10000,
    casefold: 0x20000,
  },
  roCompat: {
    sparse_super: 0x1,
    large_file: 0x2,
    huge_file: 0x8,
    uninit_bg: 0x10,
    dir_nlink: 0x20,
    extra_isize: 0x40,
    quota: 0x100,
    bigalloc: 0x200,
    metadata_csum: 0x400,
    'read-only': 0x1000,
    project: 0x2000,
    shared_blocks: 0x4000,
    verity: 0x8000,
    orphan_present: 0x10000,
  },
} as const;

export const DESCRIPTOR = new Struct(32, {
  blockBitmap: u32(0x0),
  inodeBitmap: u32(0x4),
  inodeTable: u32(0x8),
  freeBlocks: u16(0xc),
  freeInodes: u16(0xe),
  directories: u16(0x10),
  flags: u16(0x12),
  blockBitmapChecksum: u16(0x18),
  inodeBitmapChecksum: u16(0x1a),
  unusedInodes: u16(0x1c),
  checksum: u16(0x1e),
});

/** The upper halves, in a descriptor of 64 bytes or more. */
export const DESCRIPTOR_HIGH = new Struct(64, {
  blockBitmap: u32(0x20),
  inodeBitmap: u32(0x24),
  inodeTable: u32(0x28),
  freeBlocks: u16(0x2c),
  freeInodes: u16(0x2e),
  directories: u16(0x30),
  unusedInodes: u16(0x32),
  blockBitmapChecksum: u16(0x38),
  inodeBitmapChecksum: u16(0x3a),
});

export const GROUP_FLAG = { inodesUninitialized: 1, blocksUninitialized: 2, tableZeroed: 4 } as const;

export const INO = {
  badBlocks: 1,
  root: 2,
  userQuota: 3,
  groupQuota: 4,
  bootLoader: 5,
  resize: 7,
  journal: 8,
  firstFree: 11,
} as const;

export const INODE = new Struct(128, {
  mode: u16(0x0),
  uid: u16(0x2),
  size: u32(0x4),
  atime: s32(0x8),
  ctime: s32(0xc),
  mtime: s32(0x10),
  /** In an orphan, the next orphan. */
  dtime: u32(0x14),
  gid: u16(0x18),
  links: u16(0x1a),
  sectors: u32(0x1c),
  flags: u32(0x20),
  version: u32(0x24),
  generation: u32(0x64),
  xattrBlock: u32(0x68),
  sizeHigh: u32(0x6c),
  fragment: u32(0x70),
  sectorsHigh: u16(0x74),
  xattrBlockHigh: u16(0x76),
  uidHigh: u16(0x78),
  gidHigh: u16(0x7a),
  checksum: u16(0x7c),
});

/** Block pointers, an extent tree's root, inline data, a short link's target or a device number. */
export const INODE_MAP = { at: 0x28, size: 60 } as const;

/** Follows in a larger inode, as far as `extraSize` reaches. */
export const INODE_EXTRA = new Struct(160, {
  extraSize: u16(0x80),
  checksumHigh: u16(0x82),
  ctime: u32(0x84),
  mtime: u32(0x88),
  atime: u32(0x8c),
  creationTime: s32(0x90),
  project: u32(0x9c),
});

/** The bits of an extra time word that extend the seconds; the rest are nanoseconds. */
export const EPOCH_MASK = 3;
export const NANOSECONDS_SHIFT = 2;

export const INODE_FLAG = {
  immutable: 0x10,
  appendOnly: 0x20,
  encrypted: 0x800,
  indexed: 0x1000,
  imagic: 0x2000,
  hugeFile: 0x40000,
  extents: 0x80000,
  verity: 0x100000,
  xattrValue: 0x200000,
  dax: 0x2000000,
  inlineData: 0x10000000,
  projectInherit: 0x20000000,
  casefold: 0x40000000,
} as const;

export const DIRECT_BLOCKS = 12;
export const INDIRECT_LEVELS = 3;
/** The ext3 driver's limit. */
export const MAX_LINKS = 32_000;
/** Past this, an ext4 directory's link count is 1. */
export const MAX_COUNTED_LINKS = 65_000;

export const EXTENT_MAGIC = 0xf30a;
export const EXTENT_HEADER = new Struct(12, { magic: u16(0), count: u16(2), limit: u16(4), depth: u16(6) });
export const EXTENT = new Struct(12, { logical: u32(0), length: u16(4), blockHigh: u16(6), block: u32(8) });
export const EXTENT_INDEX = new Struct(12, { logical: u32(0), block: u32(4), blockHigh: u16(8) });
/** A length above this marks blocks that are reserved but read as zeros. */
export const MAX_EXTENT = 32_768;
/** Linux reads a tree this deep, though 5 levels map any file. */
export const MAX_EXTENT_DEPTH = 32;

export const DIRENT = new Struct(8, { ino: u32(0), length: u16(4), nameLength: u8(6), type: u8(7) });
/** In a directory that is encrypted and folds case, these follow each name, aligned like an entry. */
export const DIRENT_HASHES = new Struct(8, { hash: u32(0), minorHash: u32(4) });
export const DIRENT_ALIGN = 4;
export const DIRENT_TAIL = new Struct(12, { ...DIRENT.fields, checksum: u32(8) });
export const DIRENT_TAIL_TYPE = 0xde;
export const DIRENT_TYPE: Readonly<Record<FileType, number>> = {
  file: 1,
  dir: 2,
  char: 3,
  block: 4,
  fifo: 5,
  socket: 6,
  symlink: 7,
};

/** A hashed directory's first block. The index hides in the slack of its `..` entry. */
export const INDEX_ROOT = new Struct(32, {
  zero: u32(24),
  hashVersion: u8(28),
  infoLength: u8(29),
  levels: u8(30),
});
export const INDEX_INFO_LENGTH = 8;
/** The first entry has a limit and a count in place of its hash. */
export const INDEX_HEAD = new Struct(4, { limit: u16(0), count: u16(2) });
export const INDEX_ENTRY = new Struct(8, { hash: u32(0), block: u32(4) });
export const INDEX_BLOCK_MASK = 0x0fffffff;
export const INDEX_TAIL = new Struct(8, { checksum: u32(4) });
export const HASH = { legacy: 0, halfMd4: 1, tea: 2 } as const;
/** SipHash, in the index of a directory that is encrypted and folds case. */
export const KEYED_HASH = 6;

export const ENCRYPTION_XATTR_PREFIX = 9;
export const XATTR_MAGIC = 0xea020000;
export const XATTR_HEADER = new Struct(32, {
  magic: u32(0),
  references: u32(4),
  blocks: u32(8),
  hash: u32(12),
  checksum: u32(16),
});
export const XATTR_ENTRY = new Struct(16, {
  nameLength: u8(0),
  prefix: u8(1),
  valueAt: u16(2),
  valueIno: u32(4),
  valueSize: u32(8),
  hash: u32(12),
});
export const XATTR_PREFIXES: Readonly<Record<number, string>> = {
  1: 'user.',
  2: 'system.posix_acl_access',
  3: 'system.posix_acl_default',
  4: 'trusted.',
  6: 'security.',
};
/** The xattr that holds inline data past the inode's map. */
export const INLINE_XATTR = { prefix: 7, name: 'data' } as const;
export const MAX_XATTR_VALUE = 65_536;

/** The records of a fast commit that change a directory. All others that say anything start with an inode's number. */
export const FAST_COMMIT_ENTRY = new Struct(8, { directory: u32(0), ino: u32(4) });
/** Follows the inode's number in a record that deletes a range. */
export const FAST_COMMIT_HOLE = new Struct(8, { logical: u32(0), count: u32(4) });
export const FAST_COMMIT_TAG = {
  addRange: 1,
  deleteRange: 2,
  create: 3,
  link: 4,
  unlink: 5,
  inode: 6,
} as const;

export const ORPHAN_BLOCK_MAGIC = 0x0b10ca04;
export const ORPHAN_TAIL = new Struct(8, { magic: u32(0), checksum: u32(4) });

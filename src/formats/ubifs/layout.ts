// The structures of UBIFS, as Linux's fs/ubifs/ubifs-media.h describes them, under its names. All are little-endian.
// Each node's struct counts from the start of the node, so it leaves room for the common header.
import type { Endian } from '../../base/bytes.js';
import { KIB, MAX_U32 } from '../../base/numbers.js';
import { raw, Struct, s64, u8, u16, u32, u64 } from '../../codecs/structs/struct.js';
import type { FileType } from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';

export const LE: Endian = 'little';
export const MAGIC = 0x06101831;
export const CRC_SEED = 0xffffffff;
/** Nodes start at multiples of this. It is also the smallest unit in which UBIFS writes. */
export const NODE_ALIGNMENT = 8;
/** Fills a gap that is too short for a padding node. */
export const PADDING_BYTE = 0xce;

export const NODE_TYPE = {
  inode: 0,
  data: 1,
  dent: 2,
  xent: 3,
  truncation: 4,
  padding: 5,
  superblock: 6,
  master: 7,
  reference: 8,
  index: 9,
  commitStart: 10,
  orphan: 11,
  auth: 12,
  signature: 13,
} as const;

/** For messages, by type number. */
export const NODE_NAMES: readonly string[] = [
  'inode',
  'data',
  'directory entry',
  'xattr entry',
  'truncation',
  'padding',
  'superblock',
  'master',
  'reference',
  'index',
  'commit start',
  'orphan',
  'authentication',
  'signature',
];

/** The nodes of one operation form a group, which recovery keeps or drops as a whole. */
export const GROUP = { none: 0, member: 1, last: 2 } as const;

export const HEADER = new Struct(24, {
  magic: u32(0),
  crc: u32(4),
  sqnum: u64(8),
  len: u32(16),
  type: u8(20),
  group: u8(21),
});
/** The CRC covers a node from here to its end. */
export const CRC_START = 8;

/** `rest` is the key's type, shifted left by `KEY_VALUE_BITS`, plus a block number or the hash of a name. */
export const KEY = new Struct(8, { inum: u32(0), rest: u32(4) });
/** Where the key lies in an inode, a data node or an entry. */
export const KEY_OFFSET = 24;
export const KEY_VALUE_BITS = 29;
export const MAX_KEY_VALUE: number = 2 ** KEY_VALUE_BITS - 1;
/** Each has the number of the type of node that it leads to. */
export const KEY_TYPE = { inode: 0, data: 1, dent: 2, xent: 3 } as const;
/** By their number in the superblock. */
export const KEY_HASHES = ['r5', 'test'] as const;
export type KeyHash = (typeof KEY_HASHES)[number];
/** Hashes serve as positions in a directory, and the first three stand for `.`, `..` and the end. */
export const RESERVED_HASHES = 3;

/** `dataLen` bytes follow: a symlink's target, a device number or an xattr's value. */
export const INODE = new Struct(160, {
  creatSqnum: u64(40),
  size: u64(48),
  atime: s64(56),
  ctime: s64(64),
  mtime: s64(72),
  atimeNsec: u32(80),
  ctimeNsec: u32(84),
  mtimeNsec: u32(88),
  nlink: u32(92),
  uid: u32(96),
  gid: u32(100),
  mode: u32(104),
  flags: u32(108),
  dataLen: u32(112),
  xattrCnt: u32(116),
  xattrSize: u32(120),
  xattrNames: u32(128),
  comprType: u16(132),
});
export const INODE_FLAG = {
  compress: 0x01,
  sync: 0x02,
  immutable: 0x04,
  append: 0x08,
  dirsync: 0x10,
  xattr: 0x20,
  encrypted: 0x40,
} as const;
/** The flags that a listing shows as they are. Nearly every inode has `compress`, so its absence shows as `nocompress`. */
export const CHATTR_FLAGS = ['sync', 'immutable', 'append', 'dirsync'] as const;
/** Linux writes a device number in 4 bytes, and mkfs.ubifs in 8. */
export const DEVICE = new Struct(4, { packed: u32(0) });
export const DEVICE_SIZES: readonly number[] = [4, 8];

/** A directory entry or an xattr entry. The name and a NUL follow. An `inum` of 0 deletes the name. */
export const ENTRY = new Struct(56, { inum: u64(40), type: u8(49), nlen: u16(50), cookie: u32(52) });
/** By their number in an entry. */
export const ENTRY_TYPES: readonly FileType[] = ['file', 'dir', 'symlink', 'block', 'char', 'fifo', 'socket'];

/** `size` is that of the unpacked block. `comprSize` is set only in encrypted files, whose data is padded. */
export const DATA = new Struct(48, { size: u32(40), comprType: u16(44), comprSize: u16(46) });
/** By their number in a data node, an inode or the superblock. */
export const COMPRESSORS = ['none', 'lzo', 'zlib', 'zstd'] as const;
export type Compressor = (typeof COMPRESSORS)[number];
/** Linux stores a block uncompressed if it is shorter than this, or would shrink by less than `MIN_COMPRESS_DIFF`. */
export const MIN_COMPR_LEN = 128;
export const MIN_COMPRESS_DIFF = 64;

export const TRUNCATION = new Struct(56, { inum: u32(24), oldSize: u64(40), newSize: u64(48) });
/** `padLen` counts the unused bytes after the node. */
export const PADDING = new Struct(28, { padLen: u32(24) });

export const SUPERBLOCK = new Struct(4096, {
  keyHash: u8(26),
  keyFmt: u8(27),
  flags: u32(28),
  minIoSize: u32(32),
  lebSize: u32(36),
  lebCnt: u32(40),
  maxLebCnt: u32(44),
  maxBudBytes: u64(48),
  logLebs: u32(56),
  lptLebs: u32(60),
  orphLebs: u32(64),
  /** Of data heads only. */
  jheadCnt: u32(68),
  fanout: u32(72),
  lsaveCnt: u32(76),
  fmtVersion: u32(80),
  defaultCompr: u16(84),
  rpUid: u32(88),
  rpGid: u32(92),
  rpSize: u64(96),
  timeGran: u32(104),
  uuid: raw(108, 16),
  roCompatVersion: u32(124),
  hashAlgo: u16(256),
});
export const SUPERBLOCK_FLAG = {
  bigLpt: 0x02,
  spaceFixup: 0x04,
  doubleHash: 0x08,
  encryption: 0x10,
  authentication: 0x20,
} as const;
export const FORMAT_VERSION = { oldest: 3, usual: 4, newest: 5 } as const;
/** The hashes of authenticated images, by their number in Linux's `enum hash_algo`. */
export const AUTH_HASHES: readonly { name: string; size: number }[] = [
  { name: 'md4', size: 16 },
  { name: 'md5', size: 16 },
  { name: 'sha1', size: 20 },
  { name: 'rmd160', size: 20 },
  { name: 'sha256', size: 32 },
  { name: 'sha384', size: 48 },
  { name: 'sha512', size: 64 },
  { name: 'sha224', size: 28 },
  { name: 'rmd128', size: 16 },
  { name: 'rmd256', size: 32 },
  { name: 'rmd320', size: 40 },
  { name: 'wp256', size: 32 },
  { name: 'wp384', size: 48 },
  { name: 'wp512', size: 64 },
  { name: 'tgr128', size: 16 },
  { name: 'tgr160', size: 20 },
  { name: 'tgr192', size: 24 },
  { name: 'sm3', size: 32 },
  { name: 'streebog256', size: 32 },
  { name: 'streebog512', size: 64 },
  { name: 'sha3-256', size: 32 },
  { name: 'sha3-384', size: 48 },
  { name: 'sha3-512', size: 64 },
];
export const MAX_HMAC_LEN = 64;

export const MASTER = new Struct(512, {
  highestInum: u64(24),
  cmtNo: u64(32),
  flags: u32(40),
  logLnum: u32(44),
  rootLnum: u32(48),
  rootOffs: u32(52),
  rootLen: u32(56),
  gcLnum: u32(60),
  iheadLnum: u32(64),
  iheadOffs: u32(68),
  indexSize: u64(72),
  totalFree: u64(80),
  totalDirty: u64(88),
  totalUsed: u64(96),
  totalDead: u64(104),
  totalDark: u64(112),
  lptLnum: u32(120),
  lptOffs: u32(124),
  nheadLnum: u32(128),
  nheadOffs: u32(132),
  ltabLnum: u32(136),
  ltabOffs: u32(140),
  lsaveLnum: u32(144),
  lsaveOffs: u32(148),
  lscanLnum: u32(152),
  emptyLebs: u32(156),
  idxLebs: u32(160),
  lebCnt: u32(164),
});
/** The two copies of a master node differ in their headers, and so in their HMACs, which start here. */
export const MASTER_HMAC_OFFSET = 296;
export const MASTER_FLAG = { dirty: 1, noOrphans: 2, recovered: 4 } as const;

export const REFERENCE = new Struct(64, { lnum: u32(24), offs: u32(28), jhead: u32(32) });
/** The journal's heads. */
export const HEAD = { gc: 0, base: 1, data: 2 } as const;
export const HEAD_COUNT = 3;
export const COMMIT_START = new Struct(32, { cmtNo: u64(24) });

/** `childCnt` branches follow. */
export const INDEX = new Struct(28, { childCnt: u16(24), level: u16(26) });
/** In an authenticated image, the child's hash follows each branch. */
export const BRANCH = new Struct(20, {
  lnum: u32(0),
  offs: u32(4),
  len: u32(8),
  inum: u32(12),
  rest: u32(16),
});
export const MIN_FANOUT = 3;
export const MAX_LEVELS = 512;

/** The commit number is in two halves, because its top bit marks a commit's last node. Inode numbers follow. */
export const ORPHAN = new Struct(32, { cmtNoLow: u32(24), cmtNoHigh: u32(28) });
export const ORPHAN_LAST_FLAG = 0x80000000;
export const ORPHAN_INUM = new Struct(8, { inum: u64(0) });

/** Follows the superblock of an image that was signed offline. The signature follows. */
export const SIGNATURE = new Struct(64, { type: u32(24), len: u32(28) });

export const SUPERBLOCK_LNUM = 0;
export const MASTER_LNUMS: readonly number[] = [1, 2];
export const LOG_LNUM = 3;
export const MIN_LEB_SIZE: number = 15 * KIB;
/** The least number of LEBs in each area, in the journal and in all. */
export const MIN_LEBS = { log: 2, lpt: 2, orphans: 1, main: 9, buds: 3, total: 17 } as const;
export const DEFAULT_LSAVE_CNT = 256;

export const ROOT_INUM = 1;
/** New inodes get numbers above this. */
export const FIRST_INUM = 64;
/** Linux makes no inode with a number from here on. */
export const INUM_WATERMARK = 0xffffff00;
export const BLOCK_SIZE = 4096;
export const MAX_NAME_LENGTH = 255;
export const MAX_INODE_DATA: number = BLOCK_SIZE;
export const MAX_NODE_SIZE: number = INODE.size + MAX_INODE_DATA;
/** The least that is worth writing: a data node of 8 bytes. */
export const MIN_WRITE_SIZE: number = DATA.size + 8;
/** The names of an inode's xattrs, each with a NUL, take at most this many bytes. */
export const XATTR_LIST_MAX = 65536;
/** The xattr that holds an encrypted inode's context. Linux does not list it. */
export const ENCRYPTION_CONTEXT_XATTR = 'c';

export const LIMITS: Limits = {
  title: 'UBIFS',
  nameLength: MAX_NAME_LENGTH,
  // A target of 4096 bytes would fit in the inode, but Linux's paths end one byte sooner.
  targetLength: MAX_INODE_DATA - 1,
  fileSize: (MAX_KEY_VALUE + 1) * BLOCK_SIZE,
  id: MAX_U32,
  earliestTime: Number.MIN_SAFE_INTEGER,
  latestTime: Number.MAX_SAFE_INTEGER,
  major: 0xfff,
  minor: 0xfffff,
  hardLinks: true,
  xattrs: true,
  acls: false,
  flags: [...CHATTR_FLAGS, 'nocompress'],
};

// The structures of SquashFS 4.0, as Linux's fs/squashfs/squashfs_fs.h describes them. All are little-endian.
import type { Endian } from '../../base/bytes.js';
import { KIB, MAX_U16, MAX_U32 } from '../../base/numbers.js';
import { Struct, u16, u32, u64 } from '../../codecs/structs/struct.js';
import type { FileType } from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';

export const LE: Endian = 'little';
export const MAGIC = 'hsqs';
export const BIG_ENDIAN_MAGIC = 'sqsh';
/** Vendors changed the magic along with the compressor, most often to some form of LZMA. */
export const VENDOR_MAGICS: readonly string[] = ['shsq', 'qshs', 'hsqt', 'tqsh', 'sqlz', 'zlqs'];
export const MAJOR_VERSION = 4;

/** Every version has the magic and the two version numbers in these places. */
export const SUPERBLOCK = new Struct(96, {
  inodeCount: u32(4),
  created: u32(8),
  blockSize: u32(12),
  fragmentCount: u32(16),
  compressor: u16(20),
  blockLog: u16(22),
  flags: u16(24),
  idCount: u16(26),
  major: u16(28),
  minor: u16(30),
  root: u64(32),
  bytesUsed: u64(40),
  idTable: u64(48),
  xattrTable: u64(56),
  inodeTable: u64(64),
  directoryTable: u64(72),
  fragmentTable: u64(80),
  exportTable: u64(88),
});

export const BLOCK_LOG = { least: 12, most: 20 };
/** mksquashfs fills an image up with zeros to a multiple of this, unless it is told not to. */
export const PADDING: number = 4 * KIB;

/** By their number in the superblock. */
export const COMPRESSORS = { 1: 'gzip', 2: 'lzma', 3: 'lzo', 4: 'xz', 5: 'lz4', 6: 'zstd' } as const;
export type Compressor = (typeof COMPRESSORS)[keyof typeof COMPRESSORS];

/** The superblock's flags, by bit. They record how the image was made; reading depends on none. */
export const FLAG_NAMES: Readonly<Record<number, string>> = {
  0: 'uncompressed-inodes',
  1: 'uncompressed-data',
  3: 'uncompressed-fragments',
  4: 'no-fragments',
  5: 'always-fragments',
  6: 'deduplicated',
  7: 'exportable',
  8: 'uncompressed-xattrs',
  9: 'no-xattrs',
  10: 'compressor-options',
  11: 'uncompressed-ids',
};

/** What follows LZMA's five property bytes in each block. */
export const LZMA_HEADER = new Struct(13, { size: u64(5) });

export const WORD = new Struct(4, { value: u32(0) });
export const LONG = new Struct(8, { value: u64(0) });

/** Tables are cut into metadata blocks, which unpack to at most this many bytes. */
export const METADATA_SIZE: number = 8 * KIB;
export const METADATA_HEADER = new Struct(2, { word: u16(0) });
/** Added to the stored length of a block that is not compressed. */
export const METADATA_UNCOMPRESSED = 0x8000;
export const DATA_UNCOMPRESSED = 0x1000000;
/** A reference is a metadata block's offset in its table times this, plus an offset in the unpacked block. */
export const REFERENCE_UNIT = 0x10000;
/** In place of the number of a fragment, or of a set of xattrs. */
export const NONE: number = MAX_U32;

/** By type number less one. The next seven numbers are the extended forms of the same types. */
export const TYPES: readonly FileType[] = ['dir', 'file', 'symlink', 'block', 'char', 'fifo', 'socket'];

export const INODE = new Struct(16, {
  type: u16(0),
  mode: u16(2),
  uidIndex: u16(4),
  gidIndex: u16(6),
  mtime: u32(8),
  ino: u32(12),
});

// One of these follows INODE.
export const DIRECTORY = new Struct(16, { block: u32(0), nlink: u32(4), size: u16(8), offset: u16(10) });
export const EXTENDED_DIRECTORY = new Struct(24, {
  nlink: u32(0),
  size: u32(4),
  block: u32(8),
  indexCount: u16(16),
  offset: u16(18),
  xattr: u32(20),
});
export const FILE = new Struct(16, { start: u32(0), fragment: u32(4), tailOffset: u32(8), size: u32(12) });
export const EXTENDED_FILE = new Struct(40, {
  start: u64(0),
  size: u64(8),
  nlink: u32(24),
  fragment: u32(28),
  tailOffset: u32(32),
  xattr: u32(36),
});
export const SYMLINK = new Struct(8, { nlink: u32(0), size: u32(4) });
export const DEVICE = new Struct(8, { nlink: u32(0), device: u32(4) });

/** A directory's size counts three bytes for `.` and `..`, which are not stored. */
export const DIRECTORY_SIZE_BIAS = 3;
/** Starts a run of entries whose inodes share a metadata block. `last` is their count less one. */
export const RUN = new Struct(12, { last: u32(0), block: u32(4), ino: u32(8) });
export const MOST_ENTRIES_IN_RUN = 256;
/** `inoDelta` is signed. The name follows, and `lastByte` is its length less one. */
export const ENTRY = new Struct(8, { offset: u16(0), inoDelta: u16(2), type: u16(4), lastByte: u16(6) });
/** Lets Linux jump to a run of a large directory. The run's first name follows. */
export const DIRECTORY_INDEX = new Struct(12, { position: u32(0), block: u32(4), lastByte: u32(8) });

export const FRAGMENT = new Struct(16, { start: u64(0), word: u32(8) });

export const XATTR_TABLE = new Struct(16, { start: u64(0), count: u32(8) });
export const XATTR_SET = new Struct(16, { reference: u64(0), count: u32(8) });
/** Then come the name, the value's length as a WORD, and the value. */
export const XATTR = new Struct(4, { type: u16(0), nameLength: u16(2) });
export const XATTR_PREFIXES: readonly string[] = ['user.', 'trusted.', 'security.'];
/** Set in the type if the value is a reference to one that is stored elsewhere. */
export const XATTR_SHARED_VALUE = 0x100;
/** Linux's limit, both for one value and for all the names of a file. */
export const XATTR_LIMIT: number = MAX_U16 + 1;

export const LIMITS: Limits = {
  title: 'SquashFS',
  nameLength: 256,
  targetLength: 4096,
  fileSize: Number.MAX_SAFE_INTEGER,
  id: MAX_U32,
  earliestTime: 0,
  latestTime: MAX_U32,
  major: 0xfff,
  minor: 0xfffff,
  hardLinks: true,
  xattrs: true,
};

// JFFS on flash, after include/linux/jffs.h and fs/jffs of Linux 2.4.
import type { Endian } from '../../base/bytes.js';
import { KIB, MAX_U16, MAX_U32, MIB } from '../../base/numbers.js';
import { Struct, u8, u16, u32 } from '../../codecs/structs/struct.js';
import type { Limits } from '../../vfs/contract/limits.js';

export const MAGIC = 0x34383931;
/** Nodes, names and data start at multiples of this, and the scan takes such steps. */
export const WORD = 4;
export const ERASED_WORD: number = MAX_U32;
export const ROOT_INO = 1;
export const FIRST_VERSION = 1;

export const HEADER = new Struct(60, {
  magic: u32(0),
  ino: u32(4),
  pino: u32(8),
  version: u32(12),
  mode: u32(16),
  uid: u16(20),
  gid: u16(22),
  atime: u32(24),
  mtime: u32(28),
  ctime: u32(32),
  /** A node is a splice: at this offset in the file, `rsize` bytes go and `dsize` bytes come. */
  offset: u32(36),
  dsize: u32(40),
  rsize: u32(44),
  nsize: u8(48),
  nlink: u8(49),
  flags: u8(50),
  /** Zero voids the node. No checksum covers it. */
  accurate: u8(51),
  dchksum: u32(52),
  nchksum: u16(56),
  chksum: u16(58),
});

export const ACCURATE = 0xff;
export const VOID = 0;

/** A C bit field, which compilers fill from the other end on a big-endian CPU. */
export const FLAGS: Readonly<Record<Endian, { rename: number; deleted: number }>> = {
  little: { rename: 0x40, deleted: 0x80 },
  big: { rename: 0x02, deleted: 0x01 },
};

/** The data of a node with the rename flag: the inode that it replaces. */
export const RENAME_DATA = new Struct(4, { victim: u32(0) });
export const DEVICE_DATA = new Struct(2, { packed: u16(0) });

export const MIN_ERASE_SIZE: number = 4 * KIB;
export const DEFAULT_ERASE_SIZE: number = 64 * KIB;
export const MAX_ERASE_SIZE: number = MIB;
/** Linux rejects a node whose data is more than this share of an erase block. */
export const CHUNKS_PER_BLOCK = 2;
/** Linux keeps so many blocks free, and one chunk more against anything but a deletion. */
export const RESERVED_BLOCKS = 4;
/** The size of Linux's inode table, whose order decides between two files of one name. */
export const HASH_BUCKETS = 40;

export const LIMITS: Limits = {
  title: 'JFFS',
  nameLength: 254,
  targetLength: 4095,
  fileSize: MAX_U32,
  id: MAX_U16,
  earliestTime: 0,
  latestTime: MAX_U32,
  major: 255,
  minor: 255,
  hardLinks: false,
  xattrs: false,
};

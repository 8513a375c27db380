// JFFS2 on flash. Facts from Linux: include/uapi/linux/jffs2.h and fs/jffs2/{summary,xattr,nodelist}.h.
import { KIB, MAX_U16, MAX_U32, MIB } from '../../base/numbers.js';
import { Struct, u8, u16, u32 } from '../../codecs/structs/struct.js';
import type { Limits } from '../../vfs/contract/limits.js';

export const MAGIC = 0x1985;
/** From the first months of JFFS2. Linux treats such nodes as dirt, but some vendors' images have them. */
export const EARLY_MAGIC = 0x1984;
export const NODE_ALIGNMENT = 4;
export const ROOT_INO = 1;
export const FIRST_VERSION = 1;
/** A data node stays inside one such page of its file. Only holes may span pages. */
export const FILE_PAGE = 4 * KIB;
/** A page is split at a block's end only if this much of it fits there. */
export const MIN_SPLIT_DATA = 128;
export const MIN_ERASE_SIZE = 4 * KIB;
export const MAX_ERASE_SIZE = 64 * MIB;
/** Linux's DataFlash and UBI blocks are no powers of two, but all are multiples of this. */
export const ERASE_SIZE_UNIT = 256;
/** Linux takes eight DataFlash pages of 264, 528 or 1056 bytes, and doubles that up to 8 KiB, which always gives this. */
export const DATAFLASH_ERASE_SIZE = 8448;
/** Eight pages of 528 bytes, not doubled: the one DataFlash size that is no multiple of `ERASE_SIZE_UNIT`. */
export const SMALL_DATAFLASH_ERASE_SIZE = 4224;
/** Common UBI blocks: a NAND block of 16, 128, 256 or 512 KiB, less the pages that hold UBI's own headers. */
export const UBI_ERASE_SIZES = [15 * KIB, 15.5 * KIB, 124 * KIB, 126 * KIB, 248 * KIB, 252 * KIB, 504 * KIB];
/** NAND pages. */
export const SMALLEST_PAGE = 512;
export const USUAL_PAGE = 2 * KIB;
export const LARGEST_PAGE = 16 * KIB;
export const MIN_BLOCKS = 5;
/** Linux takes a block that starts with this many erased bytes for empty. */
export const EMPTY_SCAN_SIZE = 256;
/** At a block's start: OpenWrt's kernel erases that block and all after it. */
export const END_MARKER = Uint8Array.of(0xde, 0xad, 0xc0, 0xde);

export const NODE_TYPE = {
  dirent: 0xe001,
  inode: 0xe002,
  cleanmarker: 0x2003,
  padding: 0x2004,
  summary: 0x2006,
  xattr: 0xe008,
  xref: 0xe009,
} as const;
/** Cleared in place to mark a node obsolete. Checksums are taken with it set. */
export const ACCURATE = 0x2000;
/** What a kernel does with a node whose type it does not know. */
export const COMPATIBILITY = {
  mask: 0xc000,
  refuse: 0xc000,
  readOnly: 0x8000,
  copy: 0x4000,
  drop: 0,
} as const;

export const HEADER = new Struct(12, { magic: u16(0), type: u16(2), totlen: u32(4), headerCrc: u32(8) });
/** A clean marker in NAND OOB is a header without its checksum. */
export const OOB_MARKER = new Struct(8, { magic: u16(0), type: u16(2), totlen: u32(4) });

/** Followed by the name. */
export const DIRENT = new Struct(40, {
  pino: u32(12),
  version: u32(16),
  ino: u32(20),
  mctime: u32(24),
  nsize: u8(28),
  dtype: u8(29),
  nodeCrc: u32(32),
  nameCrc: u32(36),
});
/** `dtype` is the mode shifted right by this. */
export const DTYPE_SHIFT = 12;

/** Followed by `csize` bytes, which stand for `dsize` bytes of the file from `start` on. */
export const INODE = new Struct(68, {
  ino: u32(12),
  version: u32(16),
  mode: u32(20),
  uid: u16(24),
  gid: u16(26),
  isize: u32(28),
  atime: u32(32),
  mtime: u32(36),
  ctime: u32(40),
  start: u32(44),
  csize: u32(48),
  dsize: u32(52),
  compr: u8(56),
  dataCrc: u32(60),
  nodeCrc: u32(64),
});
export const SHORT_DEVICE = new Struct(2, { packed: u16(0) });
export const LONG_DEVICE = new Struct(4, { packed: u32(0) });

/** Followed by the name, a NUL and the value. */
export const XATTR = new Struct(32, {
  xid: u32(12),
  version: u32(16),
  prefix: u8(20),
  nameLength: u8(21),
  valueLength: u16(22),
  dataCrc: u32(24),
  nodeCrc: u32(28),
});
export const XATTR_PREFIX: Readonly<Record<number, string>> = {
  1: 'user.',
  2: 'security.',
  3: 'system.posix_acl_access',
  4: 'system.posix_acl_default',
  5: 'trusted.',
};

export const XREF = new Struct(28, { ino: u32(12), xid: u32(16), xseqno: u32(20), nodeCrc: u32(24) });
/** An xref's sequence number is even, which leaves its lowest bit to mark a removal. */
export const XSEQNO_STEP = 2;
export const XREF_DELETED = 1;

/** Followed by the records, erased fill, and the marker in the block's last bytes. */
export const SUMMARY = new Struct(32, {
  count: u32(12),
  markerSize: u32(16),
  padded: u32(20),
  dataCrc: u32(24),
  nodeCrc: u32(28),
});
export const SUMMARY_MARKER = new Struct(8, { summaryAt: u32(0), magic: u32(4) });
export const SUMMARY_MAGIC = 0x02851885;
/** Each record starts with its node's type; `at` counts from the block's start. A dirent's is followed by the name. */
export const SUMMARY_RECORD = {
  inode: new Struct(18, { type: u16(0), ino: u32(2), version: u32(6), at: u32(10), length: u32(14) }),
  dirent: new Struct(24, {
    type: u16(0),
    length: u32(2),
    at: u32(6),
    pino: u32(10),
    version: u32(14),
    ino: u32(18),
    nsize: u8(22),
    dtype: u8(23),
  }),
  xattr: new Struct(18, { type: u16(0), xid: u32(2), version: u32(6), at: u32(10), length: u32(14) }),
  xref: new Struct(6, { type: u16(0), at: u32(2) }),
} as const;

/** For each kind of node: its fixed part, and how many bytes of that `nodeCrc` covers. */
export const BODY = {
  dirent: { struct: DIRENT, covered: DIRENT.offsetOf('nodeCrc') },
  inode: { struct: INODE, covered: INODE.offsetOf('dataCrc') },
  summary: { struct: SUMMARY, covered: SUMMARY.offsetOf('dataCrc') },
  xattr: { struct: XATTR, covered: XATTR.offsetOf('nodeCrc') },
  xref: { struct: XREF, covered: XREF.offsetOf('nodeCrc') },
} as const;

export const COMPRESSION = {
  none: 0,
  zero: 1,
  rtime: 2,
  rubinmips: 3,
  copy: 4,
  dynrubin: 5,
  zlib: 6,
  lzo: 7,
  lzma: 8,
  'lzma-vendor': 0x15,
} as const;
/** What OpenWrt's kernel assumes for its headerless streams. */
export const LZMA_PROPERTIES = { lc: 0, lp: 0, pb: 0, dictionarySize: 0x2000 } as const;

export const LIMITS: Limits = {
  title: 'JFFS2',
  nameLength: 254,
  targetLength: 254,
  fileSize: MAX_U32,
  id: MAX_U16,
  earliestTime: 0,
  latestTime: MAX_U32,
  major: 0xfff,
  minor: 0xfffff,
  hardLinks: true,
  xattrs: true,
};

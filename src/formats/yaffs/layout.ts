// YAFFS1 and YAFFS2 on flash. Facts from Aleph One's Yaffs: core/yaffs_{guts,packedtags2,tagscompat}.h and
// core/yaffs_{summary,checkptrw,nameval}.c.
import { GIB, MAX_U32 } from '../../base/numbers.js';
import { raw, Struct, s32, u8, u16, u32, u64 } from '../../codecs/structs/struct.js';
import type { Limits } from '../../vfs/contract/limits.js';

export const OBJECT_TYPE = { file: 1, symlink: 2, dir: 3, hardlink: 4, special: 5 } as const;
export const ID = {
  root: 1,
  lostFound: 2,
  unlinked: 3,
  deleted: 4,
  summary: 0x10,
  first: 257,
  last: 0x3ffff,
} as const;
export const SEQUENCE = {
  checkpoint: 0x21,
  lowest: 0x1000,
  end: 0xefffff00,
  bad: 0xffff0000,
  span: 2 ** 31,
  /** Without a block size, we count in these steps. A device counts in ones, so ours show nothing of its blocks. */
  toolStep: 0x1000,
} as const;
/** Such a step is taken only at a multiple of this many pages, where a block starts on any usual chip. */
export const TOOL_STEP_PAGES = 256;
export const CHUNK_ID_END = 2 ** 28;
/** A writable mount moves whatever lies deeper to lost+found. */
export const MAX_DEPTH = 101;
/** Our own limit for reading, which keeps the paths of a crafted chain from outgrowing memory. */
export const MAX_READ_DEPTH = 256;

export const TAGS = new Struct(16, { sequence: u32(0), id: u32(4), index: u32(8), bytes: u32(12) });
/** Follows the tags. The three bytes after `column` are junk. */
export const TAGS_ECC = new Struct(12, { column: u8(0), line: u32(4), prime: u32(8) });
/** A header's tags may repeat some of it: the type above the id, and these flags above the parent in `index`. */
export const EXTRA = {
  present: 0x80000000,
  shrink: 0x40000000,
  shadows: 0x20000000,
  valueMask: 0x0fffffff,
  typeShift: 28,
} as const;
/** Larger files get plain tags. */
export const EXTRA_SIZE_END = 2 * GIB;
/** The byte count in the header tags of an image tool, by YAFFS version. The driver only ever copies it. */
export const TOOL_HEADER_BYTES = { 1: 1023, 2: 0xffff } as const;

/** How the clean marker that JFFS2 keeps in the OOB starts, in both byte orders. It shows a block to be another's. */
export const JFFS2_CLEAN_MARKERS: readonly Uint8Array[] = [
  Uint8Array.of(0x85, 0x19, 0x03, 0x20),
  Uint8Array.of(0x19, 0x85, 0x20, 0x03),
];

/** The YAFFS1 spare area. */
export const SPARE = {
  pageSize: 512,
  size: 16,
  pagesPerBlock: 32,
  tags: [0, 1, 2, 3, 6, 7, 11, 12],
  pageStatus: 4,
  blockStatus: 5,
  /** High byte first, as `EccLayout` has it. */
  ecc: [9, 8, 10, 14, 13, 15],
  /** A status byte with fewer one bits than this is set. */
  intactBits: 7,
} as const;
/** The same where Linux left the ECC to MTD, which had 8 bytes free. From yaffs_mtdif1.c, which Yaffs has dropped. */
export const MTD_SPARE = { tags: [8, 9, 10, 11, 12, 13, 14, 15], ecc: [0, 1, 2, 3, 6, 7] } as const;
/**
 * The two words of YAFFS1 tags. A little-endian CPU packs the fields from bit 0, a big-endian one from the top.
 * Only `MTD_SPARE` clears `live`, which leaves the ECC as it was.
 */
export const TAGS1_FIELDS = [
  { index: 20, serial: 2, bytes: 10 },
  { id: 18, ecc: 12, live: 1, unused: 1 },
] as const;

/** The start of an object's chunk 0. Unused bytes are erased, and xattrs follow. */
export const HEADER = new Struct(512, {
  type: u32(0),
  parent: u32(4),
  obsoleteSum: u16(8),
  name: raw(10, 256),
  mode: u32(268),
  uid: u32(272),
  gid: u32(276),
  atime: u32(280),
  mtime: u32(284),
  ctime: u32(288),
  sizeLow: u32(292),
  equivalent: u32(296),
  target: raw(300, 160),
  device: u32(460),
  ctimeLow: u32(464),
  ctimeHigh: u32(468),
  atimeLow: u32(472),
  atimeHigh: u32(476),
  mtimeLow: u32(480),
  mtimeHigh: u32(484),
  inbandShadows: s32(488),
  inbandShrink: u32(492),
  sizeHigh: u32(496),
  shadows: s32(504),
  shrink: u32(508),
});
/** Followed by the name, a NUL and the value. `length` counts all of that and itself. */
export const XATTR = new Struct(4, { length: s32(0) });

/** Starts each summary page, in the CPU's byte order. Each entry after it is a page's tags less the sequence. */
export const SUMMARY = new Struct(16, { version: u32(0), block: u32(4), sequence: u32(8), sum: u32(12) });
export const SUMMARY_VERSION = 1;
export const SUMMARY_ENTRY_AT: number = TAGS.offsetOf('id');
export const SUMMARY_ENTRY_SIZE: number = TAGS.size - SUMMARY_ENTRY_AT;

/** unyaffs needs this many pages to find the layout. An edit fills a smaller tree up with copies of the root's header. */
export const PAGES_TO_DETECT = 4;

export const CHECKPOINT_VERSION = 8;
export const CHECKPOINT_MAGIC = 0x5941ff53;
/** Yaffs writes none on a smaller device. */
export const CHECKPOINT_MIN_BLOCKS = 60;
/** Yaffs's number for the first block of a partition that starts at block 0 or 1. Any other keeps the chip's numbers. */
export const FIRST_BLOCK = 1;
export const CHECKPOINT_PAGE = new Struct(16, { version: u32(0), index: u32(4), sum: u32(8), xor: u32(12) });
export const CHECKPOINT_MARKER = new Struct(16, {
  size: u32(0),
  magic: u32(4),
  version: u32(8),
  isStart: u32(12),
});
export const CHECKPOINT_DEVICE = new Struct(36, {
  size: u32(0),
  erasedBlocks: u32(4),
  openBlock: s32(8),
  nextPage: u32(12),
  freePages: u32(16),
  /** In the CPU's byte order. */
  sequence: u32(32),
});
export const CHECKPOINT_BLOCK = new Struct(8, { bits: u32(0), sequence: u32(4) });
export const BLOCK_BITS = {
  inUseShift: 10,
  stateShift: 20,
  stateMask: 0xf,
  summary: 2 ** 30,
  shrink: 2 ** 31,
} as const;
export const BLOCK_STATE = { empty: 3, open: 4, full: 5, checkpoint: 7, bad: 9 } as const;
/** The count of pages in use is a signed field of 10 bits. */
export const CHECKPOINT_MAX_PAGES = 511;
export const CHECKPOINT_OBJECT = new Struct(32, {
  size: u32(0),
  id: u32(4),
  parent: u32(8),
  headerPage: u32(12),
  flags: u32(16),
  chunks: u32(20),
  /** A file's size, or a hard link's object. */
  value: u64(24),
});
export const OBJECT_FLAGS = { typeMask: 7, builtIn: 0x40, renamable: 0x80, unlinkable: 0x100 } as const;
export const WORD = new Struct(4, { value: u32(0) });
export const WORD_BITS = 32;
/** A tnode holds this many page numbers, and takes at least the room of this many pointers. */
export const TNODE = { slots: 16, pointers: 8, narrowest: 16 } as const;

const COMMON_LIMITS = {
  nameLength: 255,
  targetLength: 159,
  id: MAX_U32,
  earliestTime: 0,
  latestTime: MAX_U32,
  major: 0xff,
  minor: 0xff,
  hardLinks: true,
};
export const LIMITS: Readonly<Record<1 | 2, Limits>> = {
  1: {
    ...COMMON_LIMITS,
    title: 'YAFFS1',
    fileSize: (2 ** TAGS1_FIELDS[0].index - 1) * SPARE.pageSize,
    xattrs: false,
  },
  2: { ...COMMON_LIMITS, title: 'YAFFS2', fileSize: 64 * GIB, xattrs: true },
};

// The ustar header and pax records of POSIX.1-2001, with the extensions of GNU tar, star and libarchive.

import type { FileType } from '../../vfs/contract/inode.js';

export const BLOCK_SIZE = 512;
/** Blocks of zeros that end an archive. */
export const END_BLOCKS = 2;

export interface Field {
  offset: number;
  length: number;
}

/** Text is padded with NULs; numbers are octal digits and a NUL. */
export const HEADER = {
  name: { offset: 0, length: 100 },
  mode: { offset: 100, length: 8 },
  uid: { offset: 108, length: 8 },
  gid: { offset: 116, length: 8 },
  size: { offset: 124, length: 12 },
  mtime: { offset: 136, length: 12 },
  /** The sum of the header's bytes, with this field taken as spaces. */
  checksum: { offset: 148, length: 8 },
  typeflag: { offset: 156, length: 1 },
  linkname: { offset: 157, length: 100 },
  magic: { offset: 257, length: 6 },
  version: { offset: 263, length: 2 },
  uname: { offset: 265, length: 32 },
  gname: { offset: 297, length: 32 },
  devmajor: { offset: 329, length: 8 },
  devminor: { offset: 337, length: 8 },
  /** If not empty, it and a slash go before the name. */
  prefix: { offset: 345, length: 155 },
} as const satisfies Record<string, Field>;

export const USTAR_MAGIC = 'ustar\0';
export const USTAR_VERSION = '00';
/** In the first byte of a number: the field is big-endian binary, not octal. */
export const BASE_256_MARK = 0x80;
/** Likewise, for a negative number in two's complement. */
export const BASE_256_NEGATIVE = 0xff;

export const TYPEFLAG = {
  file: '0',
  hardLink: '1',
  symlink: '2',
  char: '3',
  block: '4',
  dir: '5',
  fifo: '6',
  /** Records for the next member, each "LENGTH KEY=VALUE\n", where LENGTH counts the whole record. */
  pax: 'x',
} as const satisfies Record<Exclude<FileType, 'socket'> | 'hardLink' | 'pax', string>;

/** Types that are read, but never written. */
export const OTHER_TYPEFLAG = {
  v7File: '\0',
  contiguousFile: '7',
  /** Records for all later members. */
  globalPax: 'g',
  solarisPax: 'X',
  /** The data is the next member's name, or its link's target. */
  longName: 'L',
  longLink: 'K',
  oldSparse: 'S',
  /** A directory of an incremental archive; the data lists its names. */
  dumpDir: 'D',
  volumeLabel: 'V',
  /** The rest of a file that began in another volume. */
  continuation: 'M',
} as const;

export const PAX_KEY = {
  path: 'path',
  linkpath: 'linkpath',
  uid: 'uid',
  gid: 'gid',
  size: 'size',
  atime: 'atime',
  mtime: 'mtime',
  ctime: 'ctime',
  charset: 'hdrcharset',
  sparseMajor: 'GNU.sparse.major',
  sparseMinor: 'GNU.sparse.minor',
  sparseName: 'GNU.sparse.name',
  sparseSize: 'GNU.sparse.realsize',
  comment: 'comment',
  uname: 'uname',
  gname: 'gname',
  devmajor: 'SCHILY.devmajor',
  devminor: 'SCHILY.devminor',
  /** ACLs in the text form of getfacl. */
  accessAcl: 'SCHILY.acl.access',
  defaultAcl: 'SCHILY.acl.default',
  /** The label without its final NUL. */
  selinux: 'RHT.security.selinux',
  /** Sparse formats 0.0 and 0.1. */
  oldSparseSize: 'GNU.sparse.size',
  sparseCount: 'GNU.sparse.numblocks',
  /** Format 0.0 repeats these two for each region. */
  sparseOffset: 'GNU.sparse.offset',
  sparseLength: 'GNU.sparse.numbytes',
  /** Format 0.1: offsets and lengths in turn, between commas. */
  sparseMap: 'GNU.sparse.map',
  continuedFile: 'GNU.volume.filename',
} as const;

/** Records that say nothing about the tree. */
export const IDLE_PAX_KEYS: readonly string[] = [
  'charset',
  'GNU.dumpdir',
  'GNU.volume.label',
  'LIBARCHIVE.creationtime',
  'LIBARCHIVE.symlinktype',
  'SCHILY.archtype',
  'SCHILY.dev',
  'SCHILY.ino',
  'SCHILY.nlink',
  'SCHILY.release',
];

/** Tar has no type for sockets. Ours are empty files with this comment, which other readers pass over. */
export const SOCKET_COMMENT = 'flashfs.type=socket';

/** The charset which says that names in records are not UTF-8. */
export const BINARY_CHARSET = 'BINARY';
/** Followed by the xattr's name, with `%` as `%25` and `=` as `%3D`. The value is raw bytes. */
export const XATTR_PREFIX = 'SCHILY.xattr.';
/** Followed by the xattr's name, percent-encoded. The value is base64. */
export const LIBARCHIVE_XATTR_PREFIX = 'LIBARCHIVE.xattr.';

/**
 * A sparse member's data starts with decimal lines, padded to a block: the number of regions, then
 * the offset and length of each. The bytes of the regions follow.
 */
export const SPARSE_VERSION = { major: '1', minor: '0' } as const;
/** A sparse member's ustar name lies in this folder. A reader without sparse support then keeps it off the real path. */
export const SPARSE_FOLDER = 'GNUSparseFile.0';
export const PAX_FOLDER = 'PaxHeaders';

/** Where a block lists the regions of an old GNU sparse file, and whether another such block follows. */
export interface SparseTable {
  offset: number;
  entries: number;
  isExtended: number;
}

export const OLD_SPARSE = {
  inHeader: { offset: 386, entries: 4, isExtended: 482 },
  inExtension: { offset: 0, entries: 21, isExtended: 504 },
  realSize: { offset: 483, length: 12 },
  /** An entry is two numbers: offset and length. */
  numberLength: 12,
} as const;

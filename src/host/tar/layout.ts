// The ustar header and pax records of POSIX.1-2001, with GNU tar's sparse format 1.0 and xattr records.

import type { FileType } from '../../vfs/inode.js';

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
} as const;

/** The charset which says that names in records are not UTF-8. */
export const BINARY_CHARSET = 'BINARY';
/** Followed by the xattr's name, with `%` as `%25` and `=` as `%3D`. The value is raw bytes. */
export const XATTR_PREFIX = 'SCHILY.xattr.';

/**
 * A sparse member's data starts with decimal lines, padded to a block: the number of regions, then
 * the offset and length of each. The bytes of the regions follow.
 */
export const SPARSE_VERSION = { major: '1', minor: '0' } as const;
/** In the ustar name, so that a reader that knows no sparse files does not pass one off as the real file. */
export const SPARSE_FOLDER = 'GNUSparseFile.0';
export const PAX_FOLDER = 'PaxHeaders';

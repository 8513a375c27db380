// The portable cpio headers. Facts from POSIX's pax utility, and Linux's early-userspace/buffer-format.rst.
// A member is a header of digits, its name with a final NUL, and its data.

export const MAGIC_LENGTH = 6;
export const TRAILER_NAME = 'TRAILER!!!';

export interface Dialect {
  radix: number;
  /** After the magic, in order: each field's name and its number of digits. */
  fields: Readonly<Record<string, number>>;
  /** The data, and the next header, start at a multiple of this from the member's start. */
  alignment: number;
  /** `check` is the sum of a regular file's bytes. */
  hasChecksum?: boolean;
}

const NEWC: Dialect = {
  radix: 16,
  fields: {
    ino: 8,
    mode: 8,
    uid: 8,
    gid: 8,
    nlink: 8,
    mtime: 8,
    size: 8,
    devMajor: 8,
    devMinor: 8,
    rdevMajor: 8,
    rdevMinor: 8,
    nameSize: 8,
    check: 8,
  },
  alignment: 4,
};

const ODC: Dialect = {
  radix: 8,
  fields: { dev: 6, ino: 6, mode: 6, uid: 6, gid: 6, nlink: 6, rdev: 6, mtime: 11, nameSize: 6, size: 11 },
  alignment: 1,
};

/** By magic: newc, crc and odc. */
export const DIALECTS: ReadonlyMap<string, Dialect> = new Map([
  ['070701', NEWC],
  ['070702', { ...NEWC, hasChecksum: true }],
  ['070707', ODC],
]);

/** In odc, a device number is one field, whose low bits are the minor. */
export const ODC_MINOR_BITS = 8;

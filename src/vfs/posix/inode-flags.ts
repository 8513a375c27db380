// The flags that chattr sets. Linux gives them the same bits in every file system (include/uapi/linux/fs.h).

const BITS = {
  'secure-delete': 0x1,
  undelete: 0x2,
  compress: 0x4,
  sync: 0x8,
  immutable: 0x10,
  append: 0x20,
  nodump: 0x40,
  noatime: 0x80,
  nocompress: 0x400,
  'journal-data': 0x4000,
  notail: 0x8000,
  dirsync: 0x10000,
  topdir: 0x20000,
  verity: 0x100000,
  pin: 0x800000,
  dax: 0x2000000,
  'project-inherit': 0x20000000,
  casefold: 0x40000000,
} as const;

export type InodeFlag = keyof typeof BITS;

export const INODE_FLAGS = Object.keys(BITS) as readonly InodeFlag[];

export function bitsOfFlags(flags: readonly InodeFlag[]): number {
  return flags.reduce((bits, flag) => bits | BITS[flag], 0);
}

/** Always in the order of `INODE_FLAGS`. Other bits only say how an inode is stored, and are left out. */
export function flagsOfBits(bits: number): InodeFlag[] {
  return bits === 0 ? [] : INODE_FLAGS.filter((flag) => bits & BITS[flag]);
}

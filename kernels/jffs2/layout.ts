// The offsets in a JFFS2 node that the kernels read. src/formats/jffs2/layout.ts has the whole structures.

export const NODE_ALIGNMENT: u32 = 4;

/** Of both magics, 0x1985 and the early 0x1984. */
export const MAGIC_HIGH_BYTE: u32 = 0x19;
export const TYPE: usize = 2;
export const TOTLEN: usize = 4;
export const HEADER_CRC: usize = 8;

export const DIRENT_TYPE: u32 = 0xe001;
export const DIRENT_NSIZE: usize = 28;
export const DIRENT_NODE_CRC: usize = 32;
export const DIRENT_NAME_CRC: usize = 36;
export const DIRENT_SIZE: u32 = 40;

export const INODE_TYPE: u32 = 0xe002;
export const INODE_ISIZE: usize = 28;
export const INODE_START: usize = 44;
export const INODE_CSIZE: usize = 48;
export const INODE_DSIZE: usize = 52;
export const INODE_COMPR: usize = 56;
export const INODE_DATA_CRC: usize = 60;
export const INODE_NODE_CRC: usize = 64;
export const INODE_SIZE: u32 = 68;

export const COMPRESSION_NONE: u32 = 0;
export const COMPRESSION_ZLIB: u32 = 6;
export const COMPRESSION_LZO: u32 = 7;

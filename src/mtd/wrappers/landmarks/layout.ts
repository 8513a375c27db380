// Just enough of each format's first structure to tell it from chance, and from itself with its words swapped.
import { raw, Struct, u8, u16, u32 } from '../../../codecs/structs/struct.js';

export const JFFS2_MAGIC = 0x1985;
/** Directory entry, inode, cleanmarker and summary. */
export const JFFS2_TYPES: readonly number[] = [0xe001, 0xe002, 0x2003, 0x2006];
export const JFFS2_NODE = new Struct(12, { magic: u16(0), type: u16(2), covered: raw(0, 8), crc: u32(8) });

export const JFFS_MAGIC = 0x34383931;
/** `checksum` is the sum of the `covered` bytes, without `accurate`. */
export const JFFS_NODE = new Struct(60, { covered: raw(0, 58), accurate: u8(51), checksum: u16(58) });

/** File, symlink and directory: the object's type, and the file type in its mode. */
export const YAFFS_TYPES: ReadonlyMap<number, number> = new Map([
  [1, 0o100000],
  [2, 0o120000],
  [3, 0o040000],
]);
export const YAFFS_HEADER = new Struct(272, { type: u32(0), name: raw(10, 256), mode: u32(268) });
export const PERMISSION_BITS = 0o7777;

export const EXT_MAGIC = 0xef53;
export const EXT_MAGIC_AT = 0x38;
/** Every combination of clean, with errors, and with orphans. */
export const EXT_STATES: readonly number[] = [0, 1, 2, 3, 4, 5, 6, 7];
export const EXT_MAX_LOG_BLOCK_SIZE = 6;
export const EXT_SUPERBLOCK = new Struct(0x50, {
  logBlockSize: u32(0x18),
  blocksPerGroup: u32(0x20),
  revision: u32(0x4c),
});

export const F2FS_MAGIC = 0xf2f52010;
export const F2FS_LOG_BLOCKS_PER_SEGMENT = 9;
export const F2FS_SUPERBLOCK = new Struct(24, { logBlocksPerSegment: u32(20) });

export const SQUASHFS_MAGIC = 0x73717368;
export const SQUASHFS_SUPERBLOCK = new Struct(24, { blockSize: u32(12), logBlockSize: u16(22) });

export const UIMAGE_MAGIC = 0x27051956;
/** The CRC covers the header with that field as zeros. */
export const UIMAGE_HEADER = new Struct(64, { crc: u32(4) });

/** `EFI ` and `PART`. */
export const GPT_MAGIC = { first: 0x20494645, second: 0x54524150 } as const;
export const GPT_HEADER = new Struct(8, { secondMagic: u32(4) });

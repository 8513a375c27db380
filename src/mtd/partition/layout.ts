// The partition tables of disks: the MBR, and the GPT of the UEFI specification. Always little-endian.
// At the end are the marks of compressed kernels, which may hold a table.
import { KIB } from '../../base/numbers.js';
import { raw, Struct, u8, u16, u32, u64 } from '../../codecs/structs/struct.js';

export const SECTOR = 512;
export const MBR = new Struct(SECTOR, { entries: raw(446, 64), magic: u16(510) });
export const MBR_MAGIC = 0xaa55;
export const MBR_ENTRY = new Struct(16, { status: u8(0), type: u8(4), start: u32(8), sectors: u32(12) });
export const MBR_STATUSES: readonly number[] = [0, 0x80];
export const EXTENDED_TYPES: readonly number[] = [0x05, 0x0f, 0x85];
/** The one entry of the MBR that stands before a GPT. */
export const PROTECTIVE_TYPE = 0xee;
export const FIRST_LOGICAL = 5;

/** In the second sector, whichever size those have. A backup is in the disk's last sector. */
export const GPT = new Struct(92, {
  magic: raw(0, 8),
  headerSize: u32(12),
  headerCrc: u32(16),
  ownSector: u64(24),
  otherSector: u64(32),
  entriesAt: u64(72),
  count: u32(80),
  entrySize: u32(84),
  entriesCrc: u32(88),
});
export const GPT_MAGIC = 'EFI PART';
export const GPT_SECTORS: readonly number[] = [SECTOR, 4 * KIB];
export const GPT_ENTRY = new Struct(128, {
  type: raw(0, 16),
  first: u64(32),
  last: u64(40),
  name: raw(56, 72),
});

/** An ARM kernel that unpacks itself. The magic is 0x24 bytes into its code, which the packed kernel follows. */
export const ZIMAGE_MAGIC = '\x18\x28\x6f\x01';
export const GZIP_MAGIC = '\x1f\x8b\x08';
/** An .lzma file has no magic. These are its first bytes with the usual properties, and with OpenWrt's. */
export const LZMA_STARTS: readonly string[] = ['\x5d\x00\x00', '\x6d\x00\x00'];
/** The same with the usual dictionary of 8 MiB, which is rare enough to search a whole chip for. */
export const LZMA_KERNEL_STARTS: readonly string[] = LZMA_STARTS.map((start) => `${start}\x80\x00`);

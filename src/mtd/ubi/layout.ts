// The structures of UBI, as Linux's drivers/mtd/ubi/ubi-media.h describes them. All are big-endian.
import type { Endian } from '../../base/bytes.js';
import { KIB, MAX_U32, MIB } from '../../base/numbers.js';
import { raw, Struct, u8, u16, u32, u64 } from '../../codecs/structs/struct.js';

export const BE: Endian = 'big';
export const VERSION = 1;
/** Every CRC starts from this value, and is not inverted at the end. */
export const CRC_SEED: number = MAX_U32;

export const EC_MAGIC = 0x55424923;
export const EC_MAGIC_TEXT = 'UBI#';
/** `UBI!` */
export const VID_MAGIC = 0x55424921;
export const HEADER_SIZE = 64;
/** What the two headers have in common. */
export const HEADER = new Struct(HEADER_SIZE, { magic: u32(0), covered: raw(0, 60), crc: u32(60) });

/** The erase counter header, at the start of each physical erase block (PEB). */
export const EC_HEADER = new Struct(HEADER_SIZE, {
  version: u8(4),
  padding: raw(5, 3),
  eraseCount: u64(8),
  vidOffset: u32(16),
  dataOffset: u32(20),
  imageSeq: u32(24),
});
export const MAX_ERASE_COUNT = 0x7fffffff;
/** In the header's padding. OpenWrt's kernel erases a PEB that has it, and all PEBs after that one. */
export const END_MARKER = 'EOF';

/** The volume identifier header, which says what logical erase block (LEB) a PEB holds. */
export const VID_HEADER = new Struct(HEADER_SIZE, {
  version: u8(4),
  volumeType: u8(5),
  copyFlag: u8(6),
  compat: u8(7),
  volumeId: u32(8),
  lnum: u32(12),
  dataSize: u32(20),
  usedLebs: u32(24),
  dataPad: u32(28),
  dataCrc: u32(32),
  sqnum: u64(40),
});

export const VOLUME_TYPE = { dynamic: 1, static: 2 } as const;
/** What a driver that does not know an internal volume is to do with it. */
export const COMPAT = { delete: 1, readOnly: 2, preserve: 4, reject: 5 } as const;

export const MAX_VOLUMES = 128;
export const MAX_NAME_LENGTH = 127;
/** Volumes from this ID on are UBI's own. The first holds the volume table, a copy in each of its LEBs. */
export const LAYOUT_VOLUME = 0x7fffefff;
export const LAYOUT_LEBS = 2;
export const FASTMAP_VOLUMES: readonly number[] = [LAYOUT_VOLUME + 1, LAYOUT_VOLUME + 2];

export const VOLUME_RECORD = new Struct(172, {
  reservedLebs: u32(0),
  alignment: u32(4),
  dataPad: u32(8),
  volumeType: u8(12),
  updateMarker: u8(13),
  nameLength: u16(14),
  name: raw(16, MAX_NAME_LENGTH + 1),
  flags: u8(144),
});
export const RECORD_CRC = new Struct(VOLUME_RECORD.size, { covered: raw(0, 168), crc: u32(168) });
export const VOLUME_FLAG = { autoresize: 1, skipCheck: 2 } as const;

/** Volumes cannot have these: the table's two PEBs, one for wear levelling and one for an atomic change. */
export const OWN_PEBS: number = LAYOUT_LEBS + 2;
/** On NAND, Linux by default keeps this many of every 1024 PEBs for those that go bad. */
export const BAD_PEBS_PER_1024 = 20;
/** A fastmap's bytes: four headers and pools, two records for each possible volume, and two entries for each PEB. */
export const FASTMAP_SIZE = { fixed: 312 + 32 + 2 * 1048 + (MAX_VOLUMES + 1) * (8 + 32), perPeb: 8 + 4 };
/** Linux by default moves data once erase counts differ by this much. */
export const WEAR_THRESHOLD = 4096;

/** Our sequence numbers in a short image that was never flashed are multiples of this, which tells it from a dump. */
export const UNFLASHED_SQNUM_STEP = 1024;

/** The erase blocks that flashfs looks for. */
export const PEB_SIZE = { least: KIB, most: 16 * MIB };
/** The most LEBs that flashfs lets a volume have. With blocks of 128 KiB, that is 128 GiB. */
export const MAX_LEBS: number = 2 ** 20;

/** The start of a UBIFS superblock, which is little-endian. It states the page size, as UBI itself does not. */
export const UBIFS_SUPERBLOCK = new Struct(36, { magic: u32(0), pageSize: u32(32) });
export const UBIFS_MAGIC = 0x06101831;

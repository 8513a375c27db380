// Android's super partition, from liblp's metadata_format.h. Always little-endian.
//
//   4 KiB unused | geometry | its backup | metadata of each slot | backup of each slot | the partitions' extents
import { KIB } from '../../base/numbers.js';
import { raw, Struct, u16, u32, u64 } from '../../codecs/structs/struct.js';

export const SECTOR = 512;
export const GEOMETRY_OFFSETS: readonly number[] = [4 * KIB, 8 * KIB];
export const METADATA_OFFSET: number = 12 * KIB;

/** Each checksum is a SHA-256. That of a struct is taken with its own field zeroed. */
export const GEOMETRY = new Struct(52, {
  magic: u32(0),
  checksum: raw(8, 32),
  slotSize: u32(40),
  slotCount: u32(44),
});
export const GEOMETRY_MAGIC = 0x616c4467;

/** The tables follow it, at `headerSize`. */
export const HEADER = new Struct(128, {
  magic: u32(0),
  majorVersion: u16(4),
  headerSize: u32(8),
  checksum: raw(12, 32),
  tablesSize: u32(44),
  tablesChecksum: raw(48, 32),
  partitions: raw(80, 12),
  extents: raw(92, 12),
});
export const HEADER_MAGIC = 0x414c5030;
export const MAJOR_VERSION = 10;
/** `offset` counts from the end of the header. */
export const TABLE_DESCRIPTOR = new Struct(12, { offset: u32(0), count: u32(4), entrySize: u32(8) });

export const PARTITION = new Struct(52, {
  name: raw(0, 36),
  attributes: u32(36),
  firstExtent: u32(40),
  extentCount: u32(44),
});
/** The name lacks its slot's suffix. */
export const SLOT_SUFFIXED = 2;
export const SLOT_SUFFIXES: readonly string[] = ['_a', '_b'];

/** `device` is an index in the table of block devices, where the super partition itself comes first. */
export const EXTENT = new Struct(24, {
  sectors: u64(0),
  type: u32(8),
  firstSector: u64(12),
  device: u32(20),
});
export const LINEAR_EXTENT = 0;
export const ZERO_EXTENT = 1;

// The zip format, from PKWARE's APPNOTE.TXT. All numbers are little-endian.
import { Struct, u16, u32, u64 } from '../../../codecs/structs/struct.js';

/** Before each member's data. The name and the extra fields follow it. */
export const LOCAL_HEADER = new Struct(30, { magic: u32(0), nameSize: u16(26), extraSize: u16(28) });
export const LOCAL_MAGIC = 0x04034b50;

/** One for each member, in the central directory. The name, the extra fields and a comment follow it. */
export const ENTRY = new Struct(46, {
  magic: u32(0),
  flags: u16(8),
  method: u16(10),
  crc: u32(16),
  packedSize: u32(20),
  size: u32(24),
  nameSize: u16(28),
  extraSize: u16(30),
  commentSize: u16(32),
  offset: u32(42),
});
export const ENTRY_MAGIC = 0x02014b50;
export const ENCRYPTED = 0x0001;
export const METHOD = { stored: 0, deflate: 8, bzip2: 12, zstd: 93, xz: 95 } as const;
export const OTHER_METHODS: Readonly<Record<number, string>> = { 9: 'Deflate64', 14: 'LZMA', 98: 'PPMd' };

export const EXTRA_FIELD = new Struct(4, { id: u16(0), size: u16(2) });
/** Holds 64 bits for each of these fields of an entry that is all ones, in this order. */
export const ZIP64_EXTRA_ID = 1;
export const ZIP64_FIELDS = ['size', 'packedSize', 'offset'] as const;
export const ZIP64_VALUE = new Struct(8, { value: u64(0) });

/** Last in the file, but for a comment. */
export const END = new Struct(22, {
  magic: u32(0),
  disk: u16(4),
  count: u16(10),
  offset: u32(16),
  commentSize: u16(20),
});
export const END_MAGIC = 0x06054b50;
/** Just before `END`, if there is an `END64`. */
export const LOCATOR = new Struct(20, { magic: u32(0), offset: u64(8) });
export const LOCATOR_MAGIC = 0x07064b50;
export const END64 = new Struct(56, { magic: u32(0), disk: u32(16), count: u64(32), offset: u64(48) });
export const END64_MAGIC = 0x06064b50;

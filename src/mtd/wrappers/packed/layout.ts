// How each compressed file starts, one character for each byte; and gzip's frame around deflate data (RFC 1952).
import { Struct, u8, u32 } from '../../../codecs/structs/struct.js';

export const LZ4_FRAME_SIGNATURE = '\x04\x22\x4d\x18';
const LZ4_LEGACY_SIGNATURE = '\x02\x21\x4c\x18';

export const SIGNATURES = {
  gzip: ['\x1f\x8b\x08'],
  xz: ['\xfd7zXZ\0'],
  zstd: ['\x28\xb5\x2f\xfd'],
  lz4: [LZ4_FRAME_SIGNATURE, LZ4_LEGACY_SIGNATURE],
  bzip2: Array.from('123456789', (digit) => `BZh${digit}`),
} as const;

/** Containers that we cannot open, and that may show parts of their contents as they are. */
export const UNSUPPORTED_SIGNATURES: Readonly<Record<string, string>> = {
  '7z': '7z\xbc\xaf\x27\x1c',
  RAR: 'Rar!\x1a\x07',
  lzop: '\x89LZO\0\r\n\x1a\n',
  lzip: 'LZIP\x01',
};

/** In zstd and LZ4 files, a frame that decoders pass over. The low four bits of its magic are free. */
export const SKIPPABLE_FRAME = new Struct(8, { magic: u32(0), size: u32(4) });
export const SKIPPABLE_MAGIC = 0x184d2a50;

export const GZIP_HEADER = new Struct(10, { flags: u8(3) });
/** Each adds a field to the header, in the order extra, name, comment, CRC. */
export const GZIP_FLAG = { headerCrc: 0x02, extra: 0x04, name: 0x08, comment: 0x10, reserved: 0xe0 } as const;
export const GZIP_TRAILER = new Struct(8, { crc: u32(0), sizeLow: u32(4) });

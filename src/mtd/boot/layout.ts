// U-Boot's structures: the environment (include/env_internal.h), and the legacy and FIT images (include/image.h).
import { raw, Struct, u8, u32 } from '../../codecs/structs/struct.js';

/** The CRC is in the processor's byte order, and covers all that follows the header, padding included. */
export const ENV_HEADER = new Struct(4, { crc: u32(0) });
/** Of each of two copies. The flag tells which is current, and no CRC covers it. */
export const REDUNDANT_ENV_HEADER = new Struct(5, { crc: u32(0), flag: u8(4) });
export const ENV_FLAG = { obsolete: 0, active: 1, last: 0xff } as const;

export const UIMAGE_MAGIC = '\x27\x05\x19\x56';
/** Big-endian. The header's CRC is taken with its own field as zero. */
export const UIMAGE_HEADER = new Struct(64, {
  magic: raw(0, 4),
  headerCrc: u32(4),
  dataSize: u32(12),
  dataCrc: u32(24),
  os: u8(28),
  architecture: u8(29),
  type: u8(30),
  compression: u8(31),
  name: raw(32, 32),
});
/** The data of these types starts with the size of each file, and then a zero. Each file is padded to a whole word. */
export const UIMAGE_TYPE = { multi: 4, script: 6 } as const;
export const UIMAGE_FILE_SIZE = new Struct(4, { size: u32(0) });
export const UIMAGE_COMPRESSIONS: readonly string[] = ['none', 'gzip', 'bzip2', 'lzma', 'lzo', 'lz4', 'zstd'];

/** A FIT is a device tree. External data starts at the first whole word after it. */
export const FIT_MAGIC = '\xd0\x0d\xfe\xed';
export const FIT_DATA_ALIGNMENT = 4;
/** The token and the name that begin the node `images`, which a board's device tree does not have. */
export const FIT_IMAGES_NODE = '\0\0\0\x01images\0';
export const FIT_CELL = new Struct(4, { value: u32(0) });

/**
 * The .xz format, from tukaani.org/xz/xz-file-format.txt. A file is a row of streams, and a stream is:
 *
 *   header  block...  index  footer
 *
 * A block is a header that lists filters, LZMA2 data, zeros up to a multiple of 4, and a check of the unpacked bytes.
 * The index repeats the sizes of the blocks. Numbers in both take 7 bits from each byte, lowest first.
 */
import { raw, Struct, u32 } from '../../structs/struct.js';

export const METHOD = 'xz';
export const MAGIC = Uint8Array.of(0xfd, 0x37, 0x7a, 0x58, 0x5a, 0x00);
export const FOOTER_MAGIC = Uint8Array.of(0x59, 0x5a);
export const ALIGNMENT = 4;
export const CRC_SIZE = 4;

/** The flags are a zero, and the kind of check. */
export const STREAM_HEADER = new Struct(12, { magic: raw(0, 6), flags: raw(6, 2), crc: u32(8) });
export const STREAM_FOOTER = new Struct(12, {
  crc: u32(0),
  covered: raw(4, 6),
  /** The size of the index in words, less one. */
  backwardSize: u32(4),
  flags: raw(8, 2),
  magic: raw(10, 2),
});

export const CHECK = { none: 0, crc32: 1, crc64: 4, sha256: 10 } as const;

/** Stands where a block header would give its size in words, less one. */
export const INDEX_INDICATOR = 0;
export const BLOCK_FLAG = { filterCount: 0x03, reserved: 0x3c, packedSize: 0x40, size: 0x80 } as const;
export const MAX_NUMBER_BYTES = 9;

export const FILTER = {
  delta: 0x03,
  x86: 0x04,
  powerPc: 0x05,
  ia64: 0x06,
  arm: 0x07,
  thumb: 0x08,
  sparc: 0x09,
  arm64: 0x0a,
  riscV: 0x0b,
  lzma2: 0x21,
} as const;

/** LZMA2's one property stands for a dictionary of 2 or 3 times a power of two, from 4 KiB up to this. */
export const MAX_DICTIONARY_CODE = 40;

/**
 * LZMA2 is a row of chunks, each led by a control byte. From `lzma` on, its low bits are the top of the unpacked size,
 * and each higher value resets all that the one before it does. Sizes are big-endian, and stored less one.
 */
export const CONTROL = {
  end: 0x00,
  storedAfterReset: 0x01,
  stored: 0x02,
  lzma: 0x80,
  resetsState: 0xa0,
  setsProperties: 0xc0,
  resetsDictionary: 0xe0,
} as const;
export const CONTROL_SIZE_MASK = 0x1f;
export const MAX_STORED_CHUNK = 0x10000;
/** The most that `lc` and `lp` may add up to. */
export const MAX_LITERAL_BITS = 4;

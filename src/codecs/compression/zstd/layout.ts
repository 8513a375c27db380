/** Zstandard, from RFC 8878. */

export const MAGIC = 0xfd2fb528;
export const MAGIC_SIZE = 4;

/** The descriptor, the byte after the magic. */
export const CONTENT_SIZE_SHIFT = 6;
export const SINGLE_SEGMENT_FLAG = 0x20;
export const RESERVED_FLAG = 0x08;
export const CHECKSUM_FLAG = 0x04;
export const DICTIONARY_MASK = 0x03;

export const DICTIONARY_ID_SIZES: readonly number[] = [0, 1, 2, 4];
/** A single segment always states its size, so there the first of these is 1. */
export const CONTENT_SIZE_SIZES: readonly number[] = [0, 2, 4, 8];
export const TWO_BYTE_SIZE_BIAS = 256;
export const CHECKSUM_SIZE = 4;

export const BLOCK_HEADER_SIZE = 3;
export const LAST_BLOCK_FLAG = 0x01;
export const BLOCK_TYPE_MASK = 0x06;
export const BLOCK = { raw: 0x00, rle: 0x02, compressed: 0x04 } as const;
export const BLOCK_SIZE_SHIFT = 3;
export const MAX_BLOCK_SIZE = 0x20000;

/** A compressed block starts with its literals: two bits of type, two of size format, then the sizes. */
export const LITERALS = { raw: 0, rle: 1, huffman: 2, sameTree: 3 } as const;
export const FIELD_BITS = 2;
export const FIELD_MASK = 0x03;
/** By size format: the header's bytes, and where in it the count of literals starts. */
export const PLAIN_HEADERS: readonly { bytes: number; shift: number }[] = [
  { bytes: 1, shift: 3 },
  { bytes: 2, shift: 4 },
  { bytes: 1, shift: 3 },
  { bytes: 3, shift: 4 },
];
/** By size format: the header's bytes, and the width of both the count and the packed size. */
export const HUFFMAN_HEADERS: readonly { bytes: number; bits: number; streams: number }[] = [
  { bytes: 3, bits: 10, streams: 1 },
  { bytes: 3, bits: 10, streams: 4 },
  { bytes: 4, bits: 14, streams: 4 },
  { bytes: 5, bits: 18, streams: 4 },
];
export const STREAM_SIZE_SIZE = 2;

/** A tree's first byte, if above this, counts weights of four bits each. Otherwise it is their packed size. */
export const PLAIN_WEIGHTS_BIAS = 127;
export const MAX_WEIGHTS = 255;
export const MAX_CODE_BITS = 11;
export const MAX_WEIGHT_ACCURACY = 6;

export const ACCURACY_BITS = 4;
export const MIN_ACCURACY = 5;
/** A count that stands for "less than one". */
export const RARE = -1;

/** The first byte of the count of sequences says how long that count is. */
export const TWO_BYTE_COUNT = 0x80;
export const THREE_BYTE_COUNT = 0xff;
export const THREE_BYTE_COUNT_BIAS = 0x7f00;
export const TABLE_MODE = { predefined: 0, rle: 1, described: 2, same: 3 } as const;
export const FIRST_DISTANCES: readonly number[] = [1, 4, 8];

/** One of the three numbers of a sequence: a code, and as many further bits as that code says. */
export interface Alphabet {
  /** Where its mode lies in the byte of modes. */
  modeShift: number;
  maxAccuracy: number;
  /** What code 0 stands for. Each further code starts where the one before ends. */
  first: number;
  extraBits: readonly number[];
  predefined: { accuracy: number; counts: readonly number[] };
}

const times = (count: number, value: number): number[] => new Array(count).fill(value);

export const LITERAL_LENGTHS: Alphabet = {
  modeShift: 6,
  maxAccuracy: 9,
  first: 0,
  extraBits: [...times(16, 0), 1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16],
  predefined: {
    accuracy: 6,
    counts: [4, 3, ...times(11, 2), 1, 1, 1, ...times(9, 2), 3, 2, ...times(5, 1), ...times(4, RARE)],
  },
};

export const OFFSETS: Alphabet = {
  modeShift: 4,
  maxAccuracy: 8,
  first: 1,
  extraBits: Array.from({ length: 32 }, (_, code) => code),
  predefined: { accuracy: 5, counts: [...times(6, 1), 2, 2, 2, ...times(15, 1), ...times(5, RARE)] },
};

export const MATCH_LENGTHS: Alphabet = {
  modeShift: 2,
  maxAccuracy: 9,
  first: 3,
  extraBits: [...times(32, 0), 1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16],
  predefined: { accuracy: 6, counts: [1, 4, 3, ...times(6, 2), ...times(37, 1), ...times(7, RARE)] },
};

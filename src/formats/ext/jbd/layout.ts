// The journal's bytes, after Linux's include/linux/jbd2.h. All numbers are big-endian.
// The fast-commit records, after fs/ext4/fast_commit.h, are little-endian.
import { raw, Struct, s32, u8, u16, u32, u64 } from '../../../codecs/structs/struct.js';

export const MAGIC = 0xc03b3998;
export const MAGIC_SIZE = 4;
export const UUID_SIZE = 16;
/** Linux mounts no shorter journal. */
export const MIN_JOURNAL_BLOCKS = 1024;
export const DEFAULT_FAST_COMMIT_BLOCKS = 256;
export const CHECKSUM_SEED = 0xffffffff;

export const BlockType = { descriptor: 1, commit: 2, superblockV1: 3, superblockV2: 4, revoke: 5 } as const;
export const ChecksumType = { crc32: 1, crc32c: 4 } as const;
export const TagFlag = { escaped: 1, sameUuid: 2, last: 8 } as const;

/** By the names that e2fsprogs prints. */
export const FEATURES = {
  journal_checksum: { word: 'compat', bit: 0x1 },
  journal_incompat_revoke: { word: 'incompat', bit: 0x1 },
  journal_64bit: { word: 'incompat', bit: 0x2 },
  journal_async_commit: { word: 'incompat', bit: 0x4 },
  journal_checksum_v2: { word: 'incompat', bit: 0x8 },
  journal_checksum_v3: { word: 'incompat', bit: 0x10 },
  journal_fast_commit: { word: 'incompat', bit: 0x20 },
} as const;
export type Feature = keyof typeof FEATURES;

/** journal_header_t */
export const Header = new Struct(12, { magic: u32(0), type: u32(4), sequence: u32(8) });

/** journal_superblock_t */
export const Superblock = new Struct(1024, {
  magic: u32(0),
  type: u32(4),
  blockSize: u32(0xc),
  length: u32(0x10),
  first: u32(0x14),
  sequence: u32(0x18),
  start: u32(0x1c),
  errno: s32(0x20),
  compat: u32(0x24),
  incompat: u32(0x28),
  roCompat: u32(0x2c),
  uuid: raw(0x30, UUID_SIZE),
  userCount: u32(0x40),
  checksumType: u8(0x50),
  fastCommitLength: u32(0x54),
  head: u32(0x58),
  checksum: u32(0xfc),
});
export const SUPERBLOCK_V1_SIZE = 0x24;

/** What journal_block_tag_t and journal_block_tag3_t have, overlaid. A journal's features pick the fields. */
export const Tag = new Struct(16, {
  target: u32(0),
  checksumV2: u16(4),
  flags: u16(6),
  targetHigh: u32(8),
  checksumV3: u32(12),
});
export const TAG_SIZE_32 = 8;
export const TAG_SIZE_64 = 12;
/** Checksum v2 lengthens a tag by bytes that it never uses. */
export const TAG_PADDING_V2 = 2;

/** jbd2_journal_block_tail: ends descriptor and revoke blocks under checksums v2 and v3. */
export const TAIL_SIZE = 4;

/** jbd2_journal_revoke_header_t. `used` counts bytes, these included. */
export const RevokeHeader = new Struct(16, { used: u32(12) });
export const Revoke32 = new Struct(4, { target: u32(0) });
export const Revoke64 = new Struct(8, { target: u64(0) });

/** struct commit_header */
export const Commit = new Struct(64, {
  checksumType: u8(12),
  checksumSize: u8(13),
  checksum: u32(16),
  seconds: u64(48),
});
export const CHECKSUM_SIZE = 4;

export const FastCommitTag = { addRange: 1, padding: 7, tail: 8, head: 9 } as const;
/** struct ext4_fc_tl */
export const FastCommitRecord = new Struct(4, { tag: u16(0), length: u16(2) });
/** struct ext4_fc_head */
export const FastCommitHead = new Struct(8, { features: u32(0), sequence: u32(4) });
/** struct ext4_fc_tail */
export const FastCommitTail = new Struct(8, { sequence: u32(0), checksum: u32(4) });

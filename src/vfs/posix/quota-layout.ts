/**
 * Quota files in the vfsv1 format, from Linux's fs/quota/quotaio_v2.h and quota_tree.h.
 *
 * Block 0 holds the header. Block 1 is the root of a tree with one level for each byte of an id, highest
 * first. The lowest level points to leaves, each holding the entries of any 14 ids.
 */
import { raw, Struct, u16, u32, u64 } from '../../codecs/structs/struct.js';

/** For users, groups and projects. */
export const MAGICS: readonly number[] = [0xd9c01f11, 0xd9c01927, 0xd9c03f14];
export const VERSION = 1;

export const BLOCK_SIZE = 1024;
export const ROOT_BLOCK = 1;
export const TREE_DEPTH = 4;
export const REFERENCE_SIZE = 4;
export const REFERENCES_PER_BLOCK = 256;
export const ENTRIES_PER_LEAF = 14;

/** A week, in seconds. */
export const DEFAULT_GRACE = 604800;

/** v2_disk_dqheader and v2_disk_dqinfo. */
export const HEADER = new Struct(32, {
  magic: u32(0),
  version: u32(4),
  spaceGrace: u32(8),
  inodeGrace: u32(12),
  flags: u32(16),
  blocks: u32(20),
  firstFreeBlock: u32(24),
  firstLeafWithRoom: u32(28),
});

/** qt_disk_dqdbheader. */
export const LEAF_HEADER = new Struct(16, {
  nextWithRoom: u32(0),
  previousWithRoom: u32(4),
  entries: u16(8),
});

/** v2r1_disk_dqblk. Limits and timers stay bytes, since they may be beyond what a number holds exactly. */
export const ENTRY = new Struct(72, {
  id: u32(0),
  inodeLimits: raw(8, 16),
  inodes: u64(24),
  spaceLimits: raw(32, 16),
  bytes: u64(48),
  spaceTimer: raw(56, 8),
  inodeTimer: raw(64, 8),
});

/** An entry of zeros is a free slot, so id 0 with nothing to record is stored with an inode timer of 1. */
export const EMPTY_ENTRY: Uint8Array = ENTRY.encode('little', { inodeTimer: Uint8Array.of(1) });

// The flattened device tree, from chapter 5 of the Devicetree Specification. Always big-endian.
import { Struct, u32 } from './struct.js';

export const MAGIC = 0xd00dfeed;
export const MAGIC_BYTES: Uint8Array = Uint8Array.of(0xd0, 0x0d, 0xfe, 0xed);
export const HEADER = new Struct(36, {
  magic: u32(0),
  totalSize: u32(4),
  structureAt: u32(8),
  stringsAt: u32(12),
  version: u32(20),
  oldestCompatibleVersion: u32(24),
  stringsSize: u32(32),
});
/** Versions 16 and 17 differ only in a header field that we do not need. */
export const FIRST_VERSION = 16;
export const LAST_VERSION = 17;

/** A number of 32 bits. Tokens are one cell long, and everything in the structure block is aligned to one. */
export const CELL_SIZE = 4;
export const BEGIN_NODE = 1;
export const END_NODE = 2;
export const PROPERTY = 3;
export const NOP = 4;
/** Follows a PROPERTY token, and is followed by the value. */
export const PROPERTY_HEADER = new Struct(8, { length: u32(0), nameAt: u32(4) });

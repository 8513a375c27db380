// Reads the fields of a node, in the byte order of its image.
import { NODE_ALIGNMENT } from './layout';

let isBigEndian = false;

export function useByteOrder(bigEndian: bool): void {
  isBigEndian = bigEndian;
}

// @inline
export function read16(at: usize): u32 {
  const value = <u32>load<u16>(at);
  return isBigEndian ? ((value & 0xff) << 8) | (value >> 8) : value;
}

// @inline
export function read32(at: usize): u32 {
  return isBigEndian ? bswap<u32>(load<u32>(at)) : load<u32>(at);
}

// @inline
export function padded(length: u32): u32 {
  return (length + NODE_ALIGNMENT - 1) & ~(NODE_ALIGNMENT - 1);
}

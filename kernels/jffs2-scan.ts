// Verifies the JFFS2 nodes that follow each other in an erase block. src/formats/jffs2/read/sound-nodes.ts is the caller.
//
// It passes only inode nodes and directory entries that are sound in every way, which is nearly all that an image holds.
// It stops at anything else without a reason, and the caller's own decoder then says what lies there.
import { padded, read16, read32, useByteOrder } from './jffs2/fields';
import {
  DIRENT_NAME_CRC,
  DIRENT_NODE_CRC,
  DIRENT_NSIZE,
  DIRENT_SIZE,
  DIRENT_TYPE,
  HEADER_CRC,
  INODE_CSIZE,
  INODE_DATA_CRC,
  INODE_ISIZE,
  INODE_NODE_CRC,
  INODE_SIZE,
  INODE_START,
  INODE_TYPE,
  TOTLEN,
  TYPE,
} from './jffs2/layout';
import { crc32, crcByTables } from './shared/crc32';

function isSoundInode(node: usize, length: u32, scratch: usize): bool {
  if (length < INODE_SIZE || crcByTables(node, INODE_DATA_CRC) !== read32(node + INODE_NODE_CRC))
    return false;
  const csize = length - INODE_SIZE;
  return (
    read32(node + INODE_CSIZE) === csize &&
    read32(node + INODE_START) <= read32(node + INODE_ISIZE) &&
    crc32(node + INODE_SIZE, csize, scratch) === read32(node + INODE_DATA_CRC)
  );
}

function isSoundDirent(node: usize, length: u32): bool {
  const nsize = <u32>load<u8>(node + DIRENT_NSIZE);
  return (
    length === DIRENT_SIZE + nsize &&
    crcByTables(node, DIRENT_NODE_CRC) === read32(node + DIRENT_NODE_CRC) &&
    crcByTables(node + DIRENT_SIZE, nsize) === read32(node + DIRENT_NAME_CRC)
  );
}

/** Where the sound nodes from `start` on end. `scratch` needs room for the longest node and 1 KiB more. */
export function skipSoundNodes(start: usize, end: usize, magic: u32, bigEndian: bool, scratch: usize): usize {
  useByteOrder(bigEndian);
  let node = start;
  while (node + DIRENT_SIZE <= end && read16(node) === magic) {
    const type = read16(node + TYPE);
    const length = read32(node + TOTLEN);
    if (length > end - node || crcByTables(node, HEADER_CRC) !== read32(node + HEADER_CRC)) break;
    const isSound =
      type === INODE_TYPE
        ? isSoundInode(node, length, scratch)
        : type === DIRENT_TYPE && isSoundDirent(node, length);
    if (!isSound) break;
    node += padded(length);
  }
  return node;
}

export function firstFreeAddress(): usize {
  return __heap_base;
}

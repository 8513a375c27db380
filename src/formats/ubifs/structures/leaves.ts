// The nodes that the index leads to: inodes, data and entries.
// A decoder takes exactly one node, whose CRC holds, and throws `corrupt` on what Linux would refuse.
// An encoder returns a node that `sealNode` has yet to complete.
import { corrupt } from '../../../base/errors.js';
import { type ByteString, fromBytes, toBytes } from '../../../base/names.js';
import { MAX_U32 } from '../../../base/numbers.js';
import type { ValuesOf } from '../../../codecs/structs/struct.js';
import {
  type DeviceNumber,
  type FileType,
  isDevice,
  packDevice,
  typeOfMode,
} from '../../../vfs/contract/inode.js';
import {
  BLOCK_SIZE,
  COMPRESSORS,
  DATA,
  DEVICE,
  DEVICE_SIZES,
  ENTRY,
  ENTRY_TYPES,
  INODE,
  INODE_FLAG,
  KEY,
  KEY_OFFSET,
  KEY_TYPE,
  LE,
  LIMITS,
  NODE_TYPE,
  XATTR_LIST_MAX,
} from '../layout.js';
import { inodeKey, type Key, keyOfNode, packKey } from './key.js';
import { alignNode, newNode } from './node.js';

export interface InodeNode extends Omit<ValuesOf<typeof INODE>, 'dataLen'> {
  inum: number;
  /** A symlink's target, a device number or an xattr's value. The decoder gives a view of the node. */
  data: Uint8Array;
}

export interface DataNode extends ValuesOf<typeof DATA> {
  key: Key;
  /** As stored. The decoder gives a view of the node. */
  data: Uint8Array;
}

export interface EntryNode {
  /** Its type tells a directory entry from an xattr entry. */
  key: Key;
  /** What the name leads to, or 0 if the node deletes the name. */
  inum: number;
  type: FileType;
  name: ByteString;
  /** A random second hash, in images with the `doubleHash` flag. */
  cookie: number;
}

function newLeaf(key: Key, len: number): Uint8Array {
  const node = newNode(key.type, len);
  KEY.write(node, LE, packKey(key), KEY_OFFSET);
  return node;
}

export function encodeInode(inode: InodeNode): Uint8Array {
  const node = newLeaf(inodeKey(inode.inum), INODE.size + inode.data.length);
  INODE.write(node, LE, inode);
  INODE.set('dataLen', node, LE, inode.data.length);
  node.set(inode.data, INODE.size);
  return node;
}

/** An inode that is to be opened must also pass `validateInode`. */
export function decodeInode(node: Uint8Array): InodeNode {
  const fields = INODE.read(node, LE);
  // A deleted inode is written without its data.
  if (fields.nlink > 0 && INODE.size + fields.dataLen > node.length) throw corrupt('its data is cut short');
  const data = node.subarray(INODE.size, INODE.size + fields.dataLen);
  return Object.assign(fields, { inum: keyOfNode(node).inum, data });
}

/** Applies Linux's rules for an inode that it opens, and returns the inode's type. */
export function validateInode(inode: InodeNode): FileType {
  const type = typeOfMode(inode.mode);
  const isXattr = (inode.flags & INODE_FLAG.xattr) !== 0;
  if (!type || (isXattr && type !== 'file')) throw corrupt('its mode is impossible');
  if (inode.size > LIMITS.fileSize) throw corrupt('its size is impossible');
  if (inode.comprType >= COMPRESSORS.length) throw corrupt(`its compressor, ${inode.comprType}, is unknown`);
  if (inode.xattrNames + inode.xattrCnt > XATTR_LIST_MAX) throw corrupt('it counts too many xattrs');
  if (!isXattr && !suitsType(inode.data.length, type))
    throw corrupt(`it holds ${inode.data.length} bytes of data, which is impossible for its type`);
  return type;
}

function suitsType(dataLen: number, type: FileType): boolean {
  if (type === 'symlink') return dataLen > 0;
  return isDevice(type) ? DEVICE_SIZES.includes(dataLen) : dataLen === 0;
}

/** The data of a device's inode. */
export const encodeDevice = (device: DeviceNumber): Uint8Array =>
  DEVICE.encode(LE, { packed: packDevice(device) });

export function encodeData({ key, size, comprType, data }: Omit<DataNode, 'comprSize'>): Uint8Array {
  const node = newLeaf(key, DATA.size + data.length);
  DATA.write(node, LE, { size, comprType });
  node.set(data, DATA.size);
  return node;
}

export function decodeData(node: Uint8Array): DataNode {
  const { size, comprType, comprSize } = DATA.read(node, LE);
  if (size === 0 || size > BLOCK_SIZE) throw corrupt(`it claims to hold ${size} bytes`);
  return { key: keyOfNode(node), size, comprType, comprSize, data: node.subarray(DATA.size) };
}

const entryLength = (name: ByteString): number => ENTRY.size + name.length + 1;

/** What a name adds to the size of its directory, which is `INODE.size` when empty. */
export const entrySize = (name: ByteString): number => alignNode(entryLength(name));

/** What an xattr adds to the `xattrSize` of its host. */
export function xattrSize(name: ByteString, valueLength: number): number {
  return entrySize(name) + alignNode(INODE.size + valueLength + 1);
}

export function encodeEntry({ key, inum, type, name, cookie }: EntryNode): Uint8Array {
  const node = newLeaf(key, entryLength(name));
  ENTRY.write(node, LE, { inum, type: ENTRY_TYPES.indexOf(type), nlen: name.length, cookie });
  node.set(toBytes(name), ENTRY.size);
  return node;
}

export function decodeEntry(node: Uint8Array): EntryNode {
  const { inum, type, nlen, cookie } = ENTRY.read(node, LE);
  const end = ENTRY.size + nlen;
  if (node.length !== end + 1 || node[end] !== 0) throw corrupt('the length of its name is wrong');
  if (type >= ENTRY_TYPES.length || inum > MAX_U32) throw corrupt('its file type or inode is impossible');
  const key = keyOfNode(node);
  const name = fromBytes(node, ENTRY.size, end);
  if (key.type === KEY_TYPE.xent && name.includes('\0')) throw corrupt('its name holds a NUL');
  return { key, inum, type: ENTRY_TYPES[type], name, cookie };
}

export const isLeafType = (type: number): boolean => type <= NODE_TYPE.xent;

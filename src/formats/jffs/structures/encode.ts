import { type Endian, ERASED, filled, NO_BYTES } from '../../../base/bytes.js';
import { type ByteString, toBytes } from '../../../base/names.js';
import { fullMode, type NewInode, packDevice } from '../../../vfs/contract/inode.js';
import { ACCURATE, DEVICE_DATA, FLAGS, HEADER, MAGIC, RENAME_DATA } from '../layout.js';
import { byteSum, headerSum } from './checksum.js';
import { type Header, nodeLength } from './items.js';

/** What every node repeats of its inode. */
export type InodeState = Pick<Header, 'pino' | 'mode' | 'uid' | 'gid' | 'atime' | 'mtime' | 'ctime'>;

/** What a node changes in the file or the tree. */
interface Effect {
  offset?: number;
  rsize?: number;
  data?: Uint8Array;
  deletes?: boolean;
  victim?: number;
}

export interface NodeSpec extends InodeState, Effect {
  ino: number;
  version: number;
  name: ByteString;
}

export function stateOf({ type, mode, uid, gid, atime, mtime, ctime }: NewInode, pino: number): InodeState {
  return { pino, mode: fullMode(type, mode), uid, gid, atime, mtime, ctime };
}

/** A symlink's target and a device's number are stored as content. */
export function specialContent({ target, device }: NewInode, endian: Endian): Uint8Array {
  if (target !== undefined) return toBytes(target);
  return device ? DEVICE_DATA.encode(endian, { packed: packDevice(device) }) : NO_BYTES;
}

function withHeaderChecksum(bytes: Uint8Array, endian: Endian): Uint8Array {
  HEADER.set('chksum', bytes, endian, headerSum(bytes));
  return bytes;
}

export function encodeNode(spec: NodeSpec, endian: Endian): Uint8Array {
  const { victim, deletes, offset = 0, rsize = 0 } = spec;
  const name = toBytes(spec.name);
  const data = victim === undefined ? (spec.data ?? NO_BYTES) : RENAME_DATA.encode(endian, { victim });
  const bytes = filled(nodeLength(name.length, data.length), ERASED);
  HEADER.write(bytes, endian, spec);
  HEADER.write(bytes, endian, {
    magic: MAGIC,
    offset,
    dsize: data.length,
    rsize,
    nsize: name.length,
    nlink: 1,
    flags: (victim === undefined ? 0 : FLAGS[endian].rename) | (deletes ? FLAGS[endian].deleted : 0),
    accurate: ACCURATE,
    dchksum: byteSum(data),
    nchksum: byteSum(name),
  });
  bytes.set(name, HEADER.size);
  bytes.set(data, nodeLength(name.length, 0));
  return withHeaderChecksum(bytes, endian);
}

/** What to program so that `length` erased bytes count as used: a void header, or zeros where none fits. */
export function encodeFiller(length: number, endian: Endian): Uint8Array {
  if (length < HEADER.size) return filled(length, 0);
  const dsize = length - HEADER.size;
  return withHeaderChecksum(HEADER.encode(endian, { magic: MAGIC, dsize, dchksum: dsize * ERASED }), endian);
}

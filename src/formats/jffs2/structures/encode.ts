import { concat, type Endian, ERASED, filled, NO_BYTES } from '../../../base/bytes.js';
import { toBytes } from '../../../base/names.js';
import { MAX_U16 } from '../../../base/numbers.js';
import { crc32 } from '../../../codecs/checksums/crc32.js';
import { writeU32 } from '../../../codecs/structs/struct.js';
import { type FileType, fullMode, type NewInode, packDevice } from '../../../vfs/contract/inode.js';
import {
  BODY,
  COMPRESSION,
  DIRENT,
  DTYPE_SHIFT,
  HEADER,
  INODE,
  LONG_DEVICE,
  MAGIC,
  NODE_TYPE,
  SHORT_DEVICE,
  XATTR,
  XREF,
} from '../layout.js';
import { type Payload, uncompressed } from './compression.js';
import { type BodyKind, parseLogNode } from './decode.js';
import {
  bareNode,
  type DirentNode,
  type InodeNode,
  type InodeState,
  type Node,
  padded,
  type XattrNode,
  type XrefNode,
} from './nodes.js';
import type { StoredXattr } from './xattr.js';

/** A node that has no place on flash yet. `bytes` includes the padding to a whole word. */
export interface Encoded<T extends Node = Node> {
  node: T;
  bytes: Uint8Array;
}

export const NO_PAYLOAD: Payload = uncompressed(NO_BYTES);

export function holePayload(dsize: number): Payload {
  return { compr: COMPRESSION.zero, dsize, stored: NO_BYTES };
}

/** What every node of a symlink or device must repeat. */
export function specialPayload(
  { target, device }: Pick<NewInode, 'target' | 'device'>,
  endian: Endian,
): Payload {
  if (target !== undefined) return uncompressed(toBytes(target));
  if (!device) return NO_PAYLOAD;
  const packed = packDevice(device);
  return uncompressed((packed <= MAX_U16 ? SHORT_DEVICE : LONG_DEVICE).encode(endian, { packed }));
}

export function stateOf(
  { type, mode, uid, gid, atime, mtime, ctime, target }: NewInode,
  size = 0,
): InodeState {
  return { mode: fullMode(type, mode), uid, gid, atime, mtime, ctime, isize: target?.length ?? size };
}

export function dtypeOf(type: FileType): number {
  return fullMode(type, 0) >>> DTYPE_SHIFT;
}

function writeHeader(bytes: Uint8Array, type: number, totlen: number, endian: Endian): void {
  HEADER.write(bytes, endian, { magic: MAGIC, type, totlen });
  HEADER.write(bytes, endian, { headerCrc: crc32(bytes.subarray(0, HEADER.offsetOf('headerCrc'))) });
}

/** Completes a node around its fixed part: header, checksum, payload and padding. */
export function assemble(kind: BodyKind, fixed: Uint8Array, payload: Uint8Array, endian: Endian): Uint8Array {
  const length = fixed.length + payload.length;
  const { struct, covered } = BODY[kind];
  writeHeader(fixed, NODE_TYPE[kind], kind === 'xattr' ? padded(length) : length, endian);
  writeU32(fixed, struct.fields.nodeCrc.offset, endian, crc32(fixed.subarray(0, covered)));
  const bytes = filled(padded(length), ERASED);
  bytes.set(fixed);
  bytes.set(payload, fixed.length);
  return bytes;
}

/** A copy of a node's bytes, ready to be appended. */
export function withPadding(node: Uint8Array): Uint8Array {
  return concat([node, filled(padded(node.length) - node.length, ERASED)]);
}

function encodeLogNode<T extends InodeNode | DirentNode | XattrNode | XrefNode>(
  kind: T['kind'],
  fixed: Uint8Array,
  payload: Uint8Array,
  endian: Endian,
): Encoded<T> {
  const bytes = assemble(kind, fixed, payload, endian);
  const node = parseLogNode(kind, bytes.subarray(0, HEADER.get('totlen', bytes, endian)), 0, endian);
  return { node: node as T, bytes };
}

export function encodeInode(
  { ino, version, start }: { ino: number; version: number; start: number },
  { mode, uid, gid, isize, atime, mtime, ctime }: InodeState,
  { compr, dsize, stored }: Payload,
  endian: Endian,
): Encoded<InodeNode> {
  const csize = stored.length;
  const dataCrc = crc32(stored);
  // A build makes one for every page, and an object from a spread would take longer than the rest.
  const fields = {
    ino,
    version,
    start,
    mode,
    uid,
    gid,
    isize,
    atime,
    mtime,
    ctime,
    compr,
    dsize,
    csize,
    dataCrc,
  };
  return encodeLogNode('inode', INODE.encode(endian, fields), stored, endian);
}

export type DirentFields = Pick<DirentNode, 'pino' | 'version' | 'ino' | 'mctime' | 'dtype' | 'name'>;

export function encodeDirent(fields: DirentFields, endian: Endian): Encoded<DirentNode> {
  const name = toBytes(fields.name);
  const fixed = DIRENT.encode(endian, { ...fields, nsize: name.length, nameCrc: crc32(name) });
  return encodeLogNode('dirent', fixed, name, endian);
}

export function encodeXattr(
  xid: number,
  { prefix, name, value }: StoredXattr,
  endian: Endian,
): Encoded<XattrNode> {
  const payload = concat([toBytes(name), filled(1, 0), value]);
  const lengths = { nameLength: name.length, valueLength: value.length };
  const fixed = XATTR.encode(endian, { xid, version: 1, prefix, ...lengths, dataCrc: crc32(payload) });
  return encodeLogNode('xattr', fixed, payload, endian);
}

export function encodeXref(ino: number, xid: number, xseqno: number, endian: Endian): Encoded<XrefNode> {
  return encodeLogNode('xref', XREF.encode(endian, { ino, xid, xseqno }), NO_BYTES, endian);
}

/** Padding too short for a header is bare zeros, which Linux passes over. */
export function encodeBare(kind: 'cleanmarker' | 'padding', length: number, endian: Endian): Encoded {
  const bytes = filled(length, kind === 'padding' ? 0 : ERASED);
  if (length >= HEADER.size) writeHeader(bytes, NODE_TYPE[kind], length, endian);
  return { node: bareNode(kind, NODE_TYPE[kind], 0, length), bytes };
}

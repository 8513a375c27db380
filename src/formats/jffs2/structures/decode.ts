import { copyOf, type Endian } from '../../../base/bytes.js';
import { fromBytes } from '../../../base/names.js';
import { crc32, shortCrc32 } from '../../../codecs/checksums/crc32.js';
import { readU16, readU32 } from '../../../codecs/structs/struct.js';
import {
  ACCURATE,
  BODY,
  COMPRESSION,
  DIRENT,
  HEADER,
  INODE,
  MAGIC,
  NODE_TYPE,
  SUMMARY,
  XATTR,
  XREF,
} from '../layout.js';
import { InodeNode } from './inode-node.js';
import {
  type Damage,
  type DirentNode,
  type Item,
  type LogNode,
  type Problem,
  padded,
  type XattrNode,
} from './nodes.js';

export interface Header {
  /** With the accurate bit set. */
  type: number;
  length: number;
  marked: boolean;
}

type NodeKind = keyof typeof NODE_TYPE;
export type BodyKind = keyof typeof BODY;

const KINDS = new Map<number, NodeKind>(
  Object.entries(NODE_TYPE).map(([kind, type]) => [type, kind as NodeKind]),
);
const { type: TYPE, totlen: TOTLEN, headerCrc: HEADER_CRC } = HEADER.fields;

export function kindOf(type: number): NodeKind | 'unknown' {
  return KINDS.get(type) ?? 'unknown';
}

export function hasBody(kind: string): kind is BodyKind {
  return kind in BODY;
}

/** A copy of a node's bytes as they were before it was marked obsolete. */
export function unmarked(bytes: Uint8Array, endian: Endian): Uint8Array {
  const restored = copyOf(bytes);
  TYPE.write(restored, TYPE.offset, endian, readU16(bytes, TYPE.offset, endian) | ACCURATE);
  return restored;
}

/** The header at `at`, if its magic and checksum are right. */
export function decodeHeader(
  bytes: Uint8Array,
  at: number,
  endian: Endian,
  magic = MAGIC,
): Header | undefined {
  if (at + HEADER.size > bytes.length || readU16(bytes, at, endian) !== magic) return undefined;
  const type = readU16(bytes, at + TYPE.offset, endian);
  const marked = (type & ACCURATE) === 0;
  const computed = marked
    ? crc32(unmarked(bytes.subarray(at, at + HEADER_CRC.offset), endian))
    : shortCrc32(bytes, at, at + HEADER_CRC.offset);
  const length = readU32(bytes, at + TOTLEN.offset, endian);
  if (computed !== readU32(bytes, at + HEADER_CRC.offset, endian) || length < HEADER.size) return undefined;
  // If a clean marker claims a wrong length, Linux skips only its header, and so still finds a node right after that.
  const coversNode =
    type === NODE_TYPE.cleanmarker &&
    length > HEADER.size &&
    readU16(bytes, at + HEADER.size, endian) === magic;
  return { type: type | ACCURATE, length: coversNode ? HEADER.size : length, marked };
}

/** A checksum and the bytes that it covers. */
export interface Checked {
  bytes: Uint8Array;
  stored: number;
}

export const matches = ({ bytes, stored }: Checked): boolean => crc32(bytes) === stored;

export function checkedBody(kind: BodyKind, bytes: Uint8Array, endian: Endian): Checked {
  const { struct, covered } = BODY[kind];
  return { bytes: bytes.subarray(0, covered), stored: readU32(bytes, struct.fields.nodeCrc.offset, endian) };
}

/** The name or data after the fixed part. Undefined if the node has none, or its lengths disagree. */
export function checkedPayload(kind: BodyKind, bytes: Uint8Array, endian: Endian): Checked | undefined {
  const { size } = BODY[kind].struct;
  const payload = (length: number, stored: number): Checked | undefined =>
    padded(size + length) === padded(bytes.length) && size + length <= bytes.length
      ? { bytes: bytes.subarray(size, size + length), stored }
      : undefined;
  switch (kind) {
    case 'inode':
      return payload(INODE.get('csize', bytes, endian), INODE.get('dataCrc', bytes, endian));
    case 'dirent':
      return payload(DIRENT.get('nsize', bytes, endian), DIRENT.get('nameCrc', bytes, endian));
    case 'xattr': {
      const { nameLength, valueLength, dataCrc } = XATTR.read(bytes, endian);
      return payload(nameLength + 1 + valueLength, dataCrc);
    }
    case 'summary':
      return payload(bytes.length - size, SUMMARY.get('dataCrc', bytes, endian));
    case 'xref':
      return payload(0, 0);
  }
}

/** The node at `at`, unchecked. `offset` is its place on the device. */
export function parseInode(
  bytes: Uint8Array,
  at: number,
  length: number,
  offset: number,
  endian: Endian,
  marked: boolean,
): InodeNode {
  const fields = INODE.read(bytes, endian, at);
  // Early kernels wrote holes with the two sizes exchanged.
  if (fields.compr === COMPRESSION.zero && fields.dsize === 0) fields.dsize = fields.csize;
  return new InodeNode(fields, offset, length, marked);
}

/** As `parseInode`. */
export function parseDirent(
  bytes: Uint8Array,
  at: number,
  length: number,
  offset: number,
  endian: Endian,
  marked: boolean,
): DirentNode {
  const { pino, version, ino, mctime, dtype, nsize } = DIRENT.read(bytes, endian, at);
  const nameAt = at + DIRENT.size;
  const name = fromBytes(bytes, nameAt, Math.min(nameAt + nsize, at + length));
  return { kind: 'dirent', offset, length, live: false, marked, pino, version, ino, mctime, dtype, name };
}

/** Parses the fields without checking them. `bytes` holds at least the fixed part. */
export function parseLogNode(
  kind: LogNode['kind'],
  bytes: Uint8Array,
  offset: number,
  endian: Endian,
  marked = false,
): LogNode {
  const { length } = bytes;
  switch (kind) {
    case 'inode':
      return parseInode(bytes, 0, length, offset, endian, marked);
    case 'dirent':
      return parseDirent(bytes, 0, length, offset, endian, marked);
    case 'xattr': {
      const { xid, version, prefix, nameLength, valueLength } = XATTR.read(bytes, endian);
      const name = fromBytes(bytes.subarray(XATTR.size, XATTR.size + nameLength));
      const valueAt = XATTR.size + nameLength + 1;
      const value = copyOf(bytes.subarray(valueAt, valueAt + valueLength));
      return { kind, offset, length, live: false, marked, xid, version, prefix, name, value };
    }
    case 'xref': {
      const { ino, xid, xseqno } = XREF.read(bytes, endian);
      return { kind, offset, length, live: false, marked, ino, xid, version: xseqno };
    }
  }
}

export function damageAt(offset: number, length: number, problem: Problem, header?: Header): Damage {
  const type = header?.type;
  const marked = header?.marked ?? false;
  return { kind: 'damage', offset, length, live: false, marked, problem, type, torn: false, flipped: false };
}

/** Linux wants an xattr's length rounded up, and its name closed by a NUL. */
function isWellFramed({ name, length }: XattrNode, bytes: Uint8Array): boolean {
  return length === padded(length) && bytes[XATTR.size + name.length] === 0;
}

/** Verifies and parses one node, given exactly its bytes and its valid header. */
export function decodeNode(stored: Uint8Array, header: Header, offset: number, endian: Endian): Item {
  const { type, length, marked } = header;
  const kind = kindOf(type);
  if (!hasBody(kind)) return { kind, offset, length, live: false, marked, type };
  if (length < BODY[kind].struct.size) return damageAt(offset, length, 'malformed', header);
  const bytes = marked ? unmarked(stored, endian) : stored;
  if (!matches(checkedBody(kind, bytes, endian))) return damageAt(offset, length, 'node-crc', header);

  const node = kind === 'summary' ? undefined : parseLogNode(kind, bytes, offset, endian, marked);
  const payload = checkedPayload(kind, bytes, endian);
  let problem: Problem | undefined;
  if (!payload) problem = 'malformed';
  else if (payload.bytes.length > 0 && !matches(payload)) problem = 'data-crc';
  if (node?.kind === 'inode' && node.start > node.isize) problem ??= 'malformed';
  if (node?.kind === 'xattr' && !isWellFramed(node, bytes)) problem ??= 'malformed';
  if (problem) return { ...damageAt(offset, length, problem, header), suspect: node };
  return node ?? { kind: 'summary', offset, length, live: false, marked, type };
}

// Makes images node by node, for histories that no fresh build has.
import { fromText } from '../../../src/base/names.js';
import { crc32 } from '../../../src/codecs/checksums/crc32.js';
import { BODY, HEADER } from '../../../src/formats/jffs2/layout.js';
import { uncompressed } from '../../../src/formats/jffs2/structures/compression.js';
import { hasBody, kindOf, unmarked } from '../../../src/formats/jffs2/structures/decode.js';
import * as encode from '../../../src/formats/jffs2/structures/encode.js';
import { toStored } from '../../../src/formats/jffs2/structures/xattr.js';

const BLOCK = 4096;
export const FILE = { mode: 0o100644, uid: 0, gid: 0, atime: 1, mtime: 1, ctime: 1 };

export function data(ino, version, start, content, isize, extra = {}) {
  const payload =
    typeof content === 'number' ? encode.holePayload(content) : uncompressed(Buffer.from(content));
  const { compr = payload.compr, ...state } = extra;
  return encode.encodeInode(
    { ino, version, start },
    { ...FILE, isize, ...state },
    { ...payload, compr },
    'little',
  ).bytes;
}

export const folder = (ino, version = 1, extra = {}) =>
  data(ino, version, 0, '', 0, { mode: 0o40755, ...extra });

export function entry(pino, version, name, ino, extra = {}) {
  const fields = { pino, version, ino, name: fromText(name), dtype: ino ? 8 : 0, mctime: 0, ...extra };
  return encode.encodeDirent(fields, 'little').bytes;
}

export const subfolder = (pino, version, name, ino, extra = {}) =>
  entry(pino, version, name, ino, { dtype: 4, ...extra });

export const xattr = (xid, name, value) =>
  encode.encodeXattr(xid, toStored(fromText(name), Buffer.from(value), 'little'), 'little').bytes;

export const xref = (ino, xid, xseqno) => encode.encodeXref(ino, xid, xseqno, 'little').bytes;

export function obsolete(node) {
  node[3] &= ~0x20;
  return node;
}

/** By kind of node: the checksum of what follows the fixed part, and the length of that. */
const PAYLOADS = {
  inode: ({ csize }) => ['dataCrc', csize],
  dirent: ({ nsize }) => ['nameCrc', nsize],
  xattr: ({ nameLength, valueLength }) => ['dataCrc', nameLength + 1 + valueLength],
  summary: (_, rest) => ['dataCrc', rest],
};

/** Recomputes, in place, the checksums of the node that the bytes start with. */
export function resealed(bytes, endian = 'little') {
  const crcUpTo = (end) => crc32(unmarked(bytes.subarray(0, end), endian));
  HEADER.set('headerCrc', bytes, endian, crcUpTo(HEADER.offsetOf('headerCrc')));
  const { type, totlen } = HEADER.read(unmarked(bytes.subarray(0, HEADER.size), endian), endian);
  const kind = kindOf(type);
  if (!hasBody(kind) || bytes.length < BODY[kind].struct.size) return bytes;
  const { struct, covered } = BODY[kind];
  const [field, length] = PAYLOADS[kind]?.(struct.read(bytes, endian), totlen - struct.size) ?? [];
  if (field) struct.set(field, bytes, endian, crc32(bytes.subarray(struct.size, struct.size + length)));
  struct.set('nodeCrc', bytes, endian, crcUpTo(covered));
  return bytes;
}

/** Eight blocks of 4 KiB with clean markers. Each argument lists one block's nodes. */
export function imageOf(...blocks) {
  const image = Buffer.alloc(8 * BLOCK, 0xff);
  const marker = encode.encodeBare('cleanmarker', 12, 'little').bytes;
  for (let index = 0; index < 8; index++)
    image.set(Buffer.concat([marker, ...(blocks[index] ?? [])]), index * BLOCK);
  return image;
}

/** Any number of nodes, in as many blocks of 64 KiB as they need, and some free ones. */
export function logOf(nodes) {
  const marker = encode.encodeBare('cleanmarker', 12, 'little').bytes;
  const blocks = [];
  const addBlock = () => blocks.push(Buffer.alloc(16 * BLOCK, 0xff).fill(marker, 0, marker.length));
  let end = Number.POSITIVE_INFINITY;
  for (const node of nodes) {
    if (end + node.length > 16 * BLOCK) {
      addBlock();
      end = marker.length;
    }
    blocks.at(-1).set(node, end);
    end += node.length;
  }
  for (let free = 0; free < 5; free++) addBlock();
  return Buffer.concat(blocks);
}

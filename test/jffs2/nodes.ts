// Makes images node by node, for histories that no fresh build has.
import { fromText } from '../../src/base/names.js';
import { uncompressed } from '../../src/formats/jffs2/compression.js';
import * as encode from '../../src/formats/jffs2/encode.js';
import { toStored } from '../../src/formats/jffs2/xattr.js';

const BLOCK = 4096;
const FILE = { mode: 0o100644, uid: 0, gid: 0, atime: 1, mtime: 1, ctime: 1 };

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

/** Eight blocks of 4 KiB with clean markers. Each argument lists one block's nodes. */
export function imageOf(...blocks) {
  const image = Buffer.alloc(8 * BLOCK, 0xff);
  const marker = encode.encodeBare('cleanmarker', 12, 'little').bytes;
  for (let index = 0; index < 8; index++)
    image.set(Buffer.concat([marker, ...(blocks[index] ?? [])]), index * BLOCK);
  return image;
}

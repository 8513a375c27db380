// Pieces of tar archives, sound or not.
import { encodeHeaders } from '../../src/engine/tar/header.js';

export const END = Buffer.alloc(1024);

export function member(name, typeflag = '0', data = '', { mtime = 5, mode = 0o640, ...more } = {}) {
  const attributes = { mode, uid: 1, gid: 2, atime: mtime, mtime, ctime: mtime };
  const body = Buffer.alloc(Math.ceil(data.length / 512) * 512);
  body.write(data, 'latin1');
  return Buffer.concat([encodeHeaders({ name, typeflag, attributes, size: data.length, ...more }), body]);
}

export function pax(records, typeflag = 'x') {
  const lines = Object.entries(records).map(([key, value]) => ` ${key}=${value}\n`);
  const withLength = (line) => `${line.length + 9}`.padStart(9, '0') + line;
  return member('pax', typeflag, lines.map(withLength).join(''));
}

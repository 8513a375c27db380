// U-Boot's structures, made without the code under test.
import CRC32 from 'crc-32';

const crcOf = (bytes) => CRC32.buf(bytes) >>> 0;

/** One copy of an environment. With a `flag`, it is a copy of a redundant one. */
export function environment(entries, { size = 8192, flag = undefined, big = false, pad = 0xff } = {}) {
  const bytes = Buffer.alloc(size, pad);
  const start = flag === undefined ? 4 : 5;
  if (flag !== undefined) bytes[4] = flag;
  bytes.write(`${entries.join('\0')}\0\0`, start, 'latin1');
  bytes[big ? 'writeUInt32BE' : 'writeUInt32LE'](crcOf(bytes.subarray(start)), 0);
  return bytes;
}

export function uImage(data, type = 7) {
  const header = Buffer.alloc(64);
  header.writeUInt32BE(0x27051956, 0);
  header.writeUInt32BE(data.length, 12);
  header.writeUInt32BE(crcOf(data), 24);
  header.set([5, 2, type, 0], 28);
  header.write('test', 32);
  header.writeUInt32BE(crcOf(header), 4);
  return Buffer.concat([header, data]);
}

/** A FIT with one image, which has a CRC-32. */
export function fit(data) {
  const word = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
  const padded = (bytes) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);
  const strings = 'data\0algo\0value\0';
  const node = (name, ...parts) =>
    Buffer.concat([word(1), padded(Buffer.from(`${name}\0`)), ...parts, word(2)]);
  const property = (name, value) =>
    Buffer.concat([word(3), word(value.length), word(strings.indexOf(name)), padded(value)]);
  const hash = node('hash-1', property('algo', Buffer.from('crc32\0')), property('value', word(crcOf(data))));
  const tree = Buffer.concat([node('', node('images', node('root', property('data', data), hash))), word(9)]);
  const stringsAt = 56 + tree.length;
  const header = [
    0xd00dfeed,
    stringsAt + strings.length,
    56,
    stringsAt,
    40,
    17,
    16,
    0,
    strings.length,
    tree.length,
  ];
  return Buffer.concat([...header.map(word), Buffer.alloc(16), tree, Buffer.from(strings)]);
}

// Nodes put together byte by byte, apart from the encoder under test.
import { join } from 'node:path';
import { openImage } from '../../../src/node/index.js';
import { PROJECT } from '../../support/cli.js';
import { imagesIn } from '../../support/judges.js';

export const BLOCK = 16_384;

export const sample = (name) =>
  imagesIn(join(PROJECT, 'samples/images/jffs')).find((image) => image.name === name);

const total = (bytes) => bytes.reduce((sum, byte) => sum + byte, 0);
const padded = (bytes) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3, 0xff)]);

export const erased = (length) => Buffer.alloc(length, 0xff);

export function node(ino, version, fields = {}, endian = 'LE') {
  const { pino = 1, mode = 0o100644, offset = 0, rsize = 0, flags = 0, accurate = 0xff } = fields;
  const [name, data] = [Buffer.from(fields.name ?? ''), Buffer.from(fields.data ?? '')];
  const header = Buffer.alloc(60);
  const words = [0x34383931, ino, pino, version, mode, 0, 0, 0, 0, offset, data.length, rsize];
  for (const [index, word] of words.entries()) header[`writeUInt32${endian}`](word, 4 * index);
  header.set([name.length, 1, flags], 48);
  header[`writeUInt32${endian}`](total(data), 52);
  header[`writeUInt16${endian}`](total(name), 56);
  header[`writeUInt16${endian}`](total(header), 58);
  header[51] = accurate;
  return Buffer.concat([header, padded(name), padded(data)]);
}

export const root = (endian) => node(1, 1, { pino: 0, mode: 0o40755 }, endian);

/** These parts at the start of an otherwise erased device. */
export function device(parts, blocks = 12) {
  const bytes = erased(blocks * BLOCK);
  Buffer.concat(parts).copy(bytes);
  return bytes;
}

/** By path, each file's content as text. */
export async function texts(input) {
  const image = await openImage(input);
  try {
    const files = image.list('/', { recursive: true }).filter(({ type }) => type === 'file');
    return Object.fromEntries(
      files.map(({ path }) => [path, Buffer.from(image.readFile(path)).toString('latin1')]),
    );
  } finally {
    image.close();
  }
}

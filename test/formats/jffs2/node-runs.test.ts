import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { compressorFor } from '../../../src/formats/jffs2/structures/compression.js';
import { encodeDirent, encodeInode } from '../../../src/formats/jffs2/structures/encode.js';
import { plainUnpackRun, unpackRunByKernel } from '../../../src/formats/jffs2/structures/node-run.js';
import { openImage } from '../../../src/node/index.js';
import { saved } from '../../support/images.js';
import { data, entry, FILE, logOf } from './nodes.js';

const PAGE = 4096;
const PAGES = 100;
const SIZE = PAGES * PAGE;
const METHODS = ['zlib', 'lzo', 'rtime', 'lzma', 'none'];
const UNDECODABLE = 41;
/** This page and the next lie on flash in the wrong order. */
const SWAPPED = 11;

const contentOf = (page) => Buffer.alloc(PAGE, `page ${page} `);

function nodeOf(page) {
  const payload = compressorFor([METHODS[page % METHODS.length]])(contentOf(page));
  if (page === UNDECODABLE) payload.stored = payload.stored.subarray(0, -9);
  const place = { ino: 2, version: page + 1, start: page * PAGE };
  return encodeInode(place, { ...FILE, isize: SIZE }, payload, 'little').bytes;
}

it('loses only the damaged node of a run, and keeps the order of the file', async () => {
  const pages = Array.from({ length: PAGES }, (_, page) => page);
  const nodes = pages.map(nodeOf);
  nodes.splice(SWAPPED, 2, nodes[SWAPPED + 1], nodes[SWAPPED]);
  const patchAt = 71 * PAGE + 5;
  const path = saved(logOf([entry(1, 1, 'f', 2), ...nodes, data(2, PAGES + 1, patchAt, 'patch', SIZE)]));
  const lost = { start: UNDECODABLE * PAGE, end: (UNDECODABLE + 1) * PAGE };
  const expected = Buffer.concat(pages.map(contentOf)).fill(0, lost.start, lost.end);
  expected.write('patch', patchAt);

  const checked = await openImage(path);
  expect(checked.check()).toMatchObject([{ code: 'bad-data', paths: ['/f'], ranges: [lost] }]);
  checked.close();
  const extracted = await openImage(path);
  extracted.extract(`${path}.out`);
  expect(extracted.findings()).toMatchObject([{ code: 'bad-data' }]);
  extracted.close();
  expect(readFileSync(`${path}.out/f`).equals(expected)).toBe(true);
});

it.each(['little', 'big'])('unpacks a %s-endian run in the kernel only as the plain code does', (endian) => {
  const contents = [0, 1, 2].map((page) => contentOf(page).subarray(0, 101));
  const nodes = ['zlib', 'none', 'lzo'].map((method, page) => {
    const payload = compressorFor([method])(contents[page]);
    return encodeInode({ ino: 2, version: 1, start: 0 }, { ...FILE, isize: SIZE }, payload, endian).bytes;
  });
  const name = encodeDirent({ pino: 1, version: 1, ino: 2, name: 'f', dtype: 8, mctime: 0 }, endian).bytes;
  const run = Buffer.concat([nodes[0], name, nodes[1], nodes[2]]);
  const whole = Buffer.concat(contents);
  expect(whole.equals(unpackRunByKernel(run, whole.length))).toBe(true);

  for (let bit = 0; bit < 8 * run.length; bit++) {
    const damaged = Buffer.from(run);
    damaged[bit >> 3] ^= 1 << (bit & 7);
    const verified = unpackRunByKernel(damaged, whole.length, false)?.length;
    const output = unpackRunByKernel(damaged, whole.length);
    expect(verified).toBe(output?.length);
    if (output) expect(Buffer.from(output).equals(plainUnpackRun(damaged, output.length, endian))).toBe(true);
  }
});

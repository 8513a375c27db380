import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { editImage, repairImage } from '../../../src/node/index.js';
import { buildBytes, inspect, saved } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise } from '../../support/trees.js';
import { data, header, imageOf, SMALL } from './log.js';

const K = 1024;
const system = dir({ bin: dir({ sh: file(noise(20 * K)) }) });
const userdata = dir({ notes: file('notes'), photo: file(noise(9 * K, 2)) });

async function expectRefused(bytes, code, options = {}) {
  const path = saved(bytes);
  const asOne = { length: bytes.length };
  expect((await inspect(path, asOne)).errors.map((finding) => finding.code)).toContain(code);
  await expect(editImage(path, (image) => image.mkdir('/new'), asOne)).rejects.toThrow(
    /--offset and --length/,
  );
  await expect(repairImage(path, { ...options, ...asOne })).rejects.toThrow(/--offset and --length/);
  expect(readFileSync(path).equals(bytes)).toBe(true);
}

/** Pages of other data, with an erased OOB. */
function otherPages(count, pageSize, oobSize) {
  const page = (seed) => Buffer.concat([noise(pageSize, seed + 1), Buffer.alloc(oobSize, 0xff)]);
  return Buffer.concat(Array.from({ length: count }, (_, seed) => page(seed)));
}

describe.each([
  ['yaffs2', { ...SMALL, size: 128 * K }, otherPages(16, K, 32)],
  ['yaffs1', { size: 256 * K }, otherPages(64, 512, 16)],
])('%s', (type, options, kernel) => {
  const first = buildBytes(type, system, options);
  const evenIfTold = { eraseForeignBlocks: true };

  it.each([
    ['touch', [first, buildBytes(type, userdata, options)]],
    ['are alike', [first, first]],
    ['have a kernel between them', [first, kernel, buildBytes(type, userdata, options)]],
  ])('changes nothing in two partitions, opened as one, that %s', (_, parts) =>
    expectRefused(Buffer.concat(parts), 'two-file-systems', evenIfTold),
  );

  it('erases blocks of other data only when told to, and says that they are lost', async () => {
    const blockLength = kernel.length / 2;
    const bytes = Buffer.concat([first.subarray(0, blockLength), kernel, first.subarray(blockLength)]);
    await expectRefused(bytes, 'foreign-blocks');
    const path = saved(bytes);
    const { findings } = await repairImage(path, evenIfTold);
    expect(findings).toContainEqual(expect.objectContaining({ code: 'data-lost', offset: blockLength }));
    const { entries, problems } = await inspect(path);
    expectEntries(entries, manifestOf(system));
    expect(problems).toEqual([]);
  });
});

describe('partitions that a driver has written', () => {
  const logOf = (sequence, type, name) =>
    imageOf([{ ...header(257, type, 1, name), sequence }, header(258, 'dir', 1, `${name}.d`)]);

  it('are told apart by sequence numbers that start again', () =>
    expectRefused(Buffer.concat([logOf(0x1001, 'dir', 'a'), logOf(0x1001, 'dir', 'b')]), 'two-file-systems'));

  it('are told apart by an object that changes its type', () => {
    const blockLength = 8 * (K + 32);
    const second = logOf(0x5000, 'file', 'b').subarray(blockLength);
    return expectRefused(Buffer.concat([logOf(0x1001, 'dir', 'a'), second]), 'two-file-systems');
  });

  it('are not suspected for an id that is used again after a deletion', async () => {
    const pages = [
      header(257, 'file', 1, 'a', { size: 1 }),
      data(257, 1, 'a'),
      header(257, 'file', 4, 'deleted'),
    ];
    expect((await inspect(imageOf([...pages, header(257, 'dir', 1, 'b')]))).problems).toEqual([]);
  });
});

it('leaves a neighbour of one page out, if its OOB shows that it was written whole', async () => {
  const own = buildBytes('yaffs2', system, { ...SMALL, size: 128 * K });
  const environment = Buffer.alloc(8 * (K + 32), 0xff);
  environment.set(noise(K));
  environment.set(noise(12), K + 20);
  expect((await inspect(Buffer.concat([own, environment]))).info.size).toBe(own.length);
});

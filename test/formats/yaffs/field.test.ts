// Layouts and damage that dumps from real devices have.
import { describe, expect, it } from 'vitest';
import { editImage, openImage, repairImage } from '../../../src/node/index.js';
import { buildBytes, inspect, saved } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise } from '../../support/trees.js';
import { data, header, imageOf, SMALL } from './log.js';

const K = 1024;

/** A kernel partition for MikroTik's NOR flash. */
function mikrotik(kernel, pageSize, blockLength, endian) {
  const stride = pageSize + 16;
  const perBlock = Math.floor(blockLength / stride);
  const count = 1 + Math.ceil(kernel.length / pageSize);
  const image = Buffer.alloc(Math.ceil(count / perBlock) * blockLength, 0xff);
  const put = (at, ...words) => {
    for (const [n, word] of words.entries()) image[`writeUInt32${endian}`](word, at + 4 * n);
  };
  put(0, 1, 1);
  image.fill(0, 10, 266).write('kernel', 10);
  put(268, 0o100644, 0, 0, 9, 9, 9, kernel.length);
  put(pageSize, 0x1000, 0x1000_0101, 0xe000_0001, 0);
  for (let index = 1; index < count; index++) {
    const block = Math.floor(index / perBlock);
    const at = block * blockLength + (index % perBlock) * stride;
    const chunk = kernel.subarray((index - 1) * pageSize, index * pageSize);
    image.set(chunk, at);
    put(at + pageSize, 0x1000 + block, 0x101, index, chunk.length);
  }
  return image;
}

async function expectKernel(input, kernel) {
  const { entries, problems, info } = await inspect(input);
  expect(entries).toMatchObject([
    { path: '/kernel', sha256: manifestOf(dir({ kernel: file(kernel) }))[0].sha256 },
  ]);
  expect(problems).toEqual([]);
  return info;
}

describe("MikroTik's NOR layout", () => {
  it.each([
    [K, 64 * K, 'BE', 200_000, 63],
    [K, 64 * K, 'LE', 20_000, 63],
    [K, 256 * K, 'BE', 300_000, 252],
    [2 * K, 64 * K, 'LE', 200_000, 31],
    [4 * K, 256 * K, 'BE', 300_000, 63],
  ])(
    'is read, and not changed, with pages of %i in blocks of %i, %s',
    async (page, block, endian, size, pages) => {
      const kernel = noise(size);
      const path = saved(mikrotik(kernel, page, block, endian));
      expect((await expectKernel(path, kernel)).geometry).toMatchObject({
        pageSize: page,
        pagesPerBlock: pages,
      });
      await expect(editImage(path, (image) => image.mkdir('/new'))).rejects.toThrow(/only reads MikroTik/);
    },
  );

  it.each([777, 128 * K])('is found at offset %i of a firmware file', async (offset) => {
    const kernel = noise(200_000);
    const partition = mikrotik(kernel, K, 64 * K, 'BE');
    const info = await expectKernel(Buffer.concat([noise(offset, 2), partition, noise(100_000, 3)]), kernel);
    expect(info).toMatchObject({ offset, size: partition.length });
  });

  it('reports a kernel that is cut short', async () => {
    const { errors } = await inspect(mikrotik(noise(200_000), K, 64 * K, 'BE').subarray(0, 128 * K));
    expect(errors).toMatchObject([{ code: 'missing-data', paths: ['/kernel'] }]);
  });
});

describe('an OOB with more than tags', () => {
  const tree = dir({ a: file(noise(40 * K)), b: file('b') });
  const build = () => buildBytes('yaffs2', tree, { tagsOffset: 30, tagsEcc: 'off', eraseSize: 16 * K });

  it('is read as unverified if an unknown ECC covers the bad-block mark, and is not changed', async () => {
    const bytes = build();
    for (let at = 2048; at < bytes.length; at += 2112)
      if (bytes[at + 30] !== 0xff) bytes.set(noise(30, at), at);
    const { entries, codes, info } = await inspect(bytes);
    expectEntries(entries, manifestOf(tree));
    expect(codes).toEqual(['ecc-unverified']);
    expect(info.badBlocks).toEqual([]);
    await expect(repairImage(saved(bytes))).rejects.toThrow('ecc-unverified');
  });

  it('is no clean, empty tree if every block is marked bad', async () => {
    const bytes = build();
    for (let at = 2048 + 2112; at < bytes.length; at += 8 * 2112) bytes[at] = 0;
    expect((await inspect(bytes, { eraseSize: 16 * K })).errors).toMatchObject([{ code: 'only-bad-blocks' }]);
  });
});

describe('a dump that gains bytes', () => {
  const files = Array.from({ length: 12 }, (_, n) => [`f${n}`, file(noise(4 * K, n + 1))]);
  const bytes = buildBytes('yaffs2', dir(Object.fromEntries(files)));
  const shiftedFrom = (page) =>
    Buffer.concat([bytes.subarray(0, page * 2112), noise(100), bytes.subarray(page * 2112)]);

  it('is no file system of its first page', async () => {
    const pages = Array.from({ length: 30 }, (_, n) => [
      bytes.subarray(n * 2112, (n + 1) * 2112),
      noise(100 + n),
    ]);
    await expect(openImage(Buffer.concat(pages.flat()))).rejects.toThrow(/no file system/);
  });

  it('says that headers precede what could be read', async () => {
    expect((await inspect(shiftedFrom(1))).codes).toContain('unread-headers');
  });

  it('says that headers follow what could be read', async () => {
    expect((await inspect(shiftedFrom(19), { offset: 0 })).codes).toContain('unread-headers');
  });
});

describe('a file that a driver wrote in order', () => {
  const STRIDE = K + 32;
  const imageWith = (indexes) =>
    imageOf(
      [header(257, 'file', 1, 'f'), ...indexes.map((index) => data(257, index, noise(K, index)))],
      SMALL,
    );
  const whole = Array.from({ length: 28 }, (_, n) => n + 1);

  it.each([
    ['page', 4, 1],
    ['block', 8, 8],
  ])('has lost what an erased %s held, and a repair says so', async (_, page, count) => {
    const path = saved(imageWith(whole).fill(0xff, page * STRIDE, (page + count) * STRIDE));
    const ranges = [{ start: (page - 2) * K, end: (page - 2 + count) * K }];
    expect((await inspect(path)).errors).toMatchObject([{ code: 'missing-data', paths: ['/f'], ranges }]);
    const { findings } = await repairImage(path);
    expect(findings).toContainEqual(expect.objectContaining({ code: 'data-lost', ranges }));
    expect((await inspect(path)).problems).toEqual([]);
  });

  it('may have holes', async () => {
    expect((await inspect(imageWith(whole.filter((index) => index < 7 || index > 14)))).problems).toEqual([]);
  });
});

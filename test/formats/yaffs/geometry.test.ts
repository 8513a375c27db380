import { describe, expect, it } from 'vitest';
import { LIMITS } from '../../../src/formats/yaffs/layout.js';
import { editImage, openImage } from '../../../src/node/index.js';
import { buildBytes, inspect, saved } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise, variedTree } from '../../support/trees.js';

const K = 1024;

describe.each([
  ['yaffs2', { pageSize: 512, oobSize: 16 }, { tagsEcc: false }],
  ['yaffs2', { pageSize: 512, inbandTags: true, endian: 'big' }, { oobSize: 0 }],
  ['yaffs2', { pageSize: K, oobSize: 32, eraseSize: 256 * K, summary: true }, {}],
  [
    'yaffs2',
    {
      tagsOffset: 2,
      dataEcc: 'hamming',
      size: 8192 * K,
      eraseSize: 128 * K,
      badBlocks: [0, 2, 63],
      checkpoint: true,
      pointerBits: 32,
    },
    {},
  ],
  ['yaffs2', { tagsOffset: 26, dataEcc: 'smartmedia', dataEccOffset: 2, eraseSize: 64 * K }, {}],
  [
    'yaffs2',
    { endian: 'big', size: 2048 * K, eraseSize: 128 * K, badBlocks: [1], summary: true },
    { tagsOffset: 0 },
  ],
  ['yaffs2', { endian: 'big', tagsEndian: 'little' }, {}],
  ['yaffs2', { endian: 'big', cpuEndian: 'little', tagsEcc: 'off', summary: true }, { tagsEcc: false }],
  ['yaffs2', { tagsLayout: '8:8,24:8,40:8,56:4' }, { tagsOffset: 8 }],
  ['yaffs2', { tagsLayout: '2:21,33:7' }, { tagsOffset: 2 }],
  ['yaffs2', { inbandTags: true, oobSize: 64, dataEcc: 'hamming' }, {}],
  ['yaffs2', { pageSize: 4 * K, oobSize: 218, eraseSize: 384 * K, tagsOffset: 30 }, {}],
  ['yaffs2', { pageSize: 16 * K, oobSize: 1280, eraseSize: 512 * K }, {}],
  ['yaffs1', { size: 1024 * K, badBlocks: [0, 9] }, { pageSize: 512, oobSize: 16, pagesPerBlock: 32 }],
  ['yaffs1', { endian: 'big' }, {}],
  ['yaffs1', { endian: 'big', tagsOffset: 8, dataEcc: 'hamming' }, {}],
  ['yaffs1', { endian: 'big', cpuEndian: 'little' }, {}],
])('%s with %j', (type, options, more) => {
  const tree = variedTree({ ...LIMITS[2], xattrs: type === 'yaffs2' && options.pageSize !== 512 });
  const bytes = buildBytes(type, tree, options);
  const stated = [
    'pageSize',
    'oobSize',
    'eraseSize',
    'endian',
    'tagsEndian',
    'tagsOffset',
    'tagsLayout',
    'inbandTags',
  ];
  const geometry = {
    ...Object.fromEntries(Object.entries(options).filter(([key]) => stated.includes(key))),
    ...more,
  };

  it('is detected and read back', async () => {
    const { info, entries, findings } = await inspect(bytes);
    const { badBlocks = [], checkpoint = false } = options;
    expect(info).toMatchObject({
      format: type,
      offset: 0,
      size: bytes.length,
      geometry,
      badBlocks,
      checkpoint,
    });
    expect(info.ecc).toBe(options.dataEcc ?? (type === 'yaffs1' ? 'smartmedia' : 'none'));
    expectEntries(entries, manifestOf(tree));
    expect(findings).toEqual([]);
  });

  it('is found inside other data', async () => {
    if (options.badBlocks?.[0] === 0)
      return expect(
        (await inspect(Buffer.concat([noise(777), bytes]), { offset: 777 })).info.geometry,
      ).toMatchObject(geometry);
    const { info, entries, errors } = await inspect(Buffer.concat([noise(777), bytes, noise(40_000, 2)]));
    expect(info).toMatchObject({ offset: 777, size: bytes.length, geometry });
    expectEntries(entries, manifestOf(tree));
    expect(errors).toEqual([]);
  });
});

it('shows its block size even when it is nearly empty', async () => {
  const { info } = await inspect(buildBytes('yaffs2', dir(), { size: 4096 * K, eraseSize: 256 * K }));
  expect(info).toMatchObject({ geometry: { pagesPerBlock: 128 }, eraseSizeSource: 'sequence numbers' });
});

it('says so when a dump has lost its OOB', async () => {
  const bytes = buildBytes('yaffs2', dir({ a: file(noise(9000)), b: file('b') }));
  const pages = Array.from({ length: bytes.length / 2112 }, (_, page) =>
    bytes.subarray(page * 2112, page * 2112 + 2048),
  );
  const { errors } = await inspect(Buffer.concat(pages));
  expect(errors[0].message).toMatch(/lost its OOB.*nanddump --oob/);
});

it('leaves chunks of zeros out only when they would not fit', async () => {
  const tree = dir({ sparse: file(Buffer.concat([noise(100)], 3000 * K)) });
  for (const type of ['yaffs1', 'yaffs2']) {
    const { entries, findings } = await inspect(buildBytes(type, tree, { size: 2048 * K }));
    expectEntries(entries, manifestOf(tree));
    expect(findings).toEqual([]);
    expect(buildBytes(type, tree).length).toBeGreaterThan(3000 * K);
  }
});

it.each([
  [{ checkpoint: true }, /60 erase blocks/],
  [{ checkpoint: true, size: 8192 * K, endian: 'big' }, /big-endian CPU/],
  [{ tagsOffset: 60 }, /need 16 OOB bytes/],
  [{ tagsOffset: 30, dataEcc: 'hamming' }, /does not fit/],
  [{ tagsLayout: '8:8,4:20' }, /ascending/],
])('refuses %j', (options, message) => {
  expect(() => buildBytes('yaffs2', dir(), options)).toThrow(message);
});

it('names the path whose xattrs do not fit its header', () => {
  expect(() => buildBytes('yaffs2', dir({ f: file('', { xattrs: { 'user.x': noise(1600) } }) }))).toThrow(
    /^\/f: the xattrs take/,
  );
});

it.each([
  ['yaffs2', { pageSize: K }],
  ['yaffs2', { inbandTags: true }],
  ['yaffs1', {}],
])('is not hidden by a stored %s image with %j that precedes its headers', async (type, options) => {
  const names = Array.from({ length: 30 }, (_, n) => [`f${n}`, file('x')]);
  const stored = buildBytes(type, dir(Object.fromEntries(names)), options);
  // With the two headers, the noise fills the first block, which then goes last.
  const tree = dir({ image: file(Buffer.concat([noise(14 * 2048), stored])) });
  const bytes = buildBytes('yaffs2', tree, { size: 512 * K, eraseSize: 32 * K, tagsOffset: 2 });
  const block = 16 * 2112;
  const { info, entries } = await inspect(Buffer.concat([bytes.subarray(block), bytes.subarray(0, block)]));
  expect(info).toMatchObject({ offset: 0, size: bytes.length, geometry: { pageSize: 2048, tagsOffset: 2 } });
  expectEntries(entries, manifestOf(tree));
});

it("gives a file's size in its tags where these overlap the size in its header", () => {
  const bytes = Buffer.from(
    buildBytes('yaffs2', dir({ f: file('abc') }), { pageSize: 512, inbandTags: true }),
  );
  const [id, index, size] = [4, 8, 12].map((at) => bytes.readUInt32LE(512 + 496 + at));
  expect({ id, index, size }).toEqual({ id: 0x1000_0101, index: 0x8000_0001, size: 3 });
});

it.each([
  ['yaffs2', { eraseSize: 32 * K, inbandTags: true }, 2048, 'none'],
  ['yaffs2', { eraseSize: 32 * K, tagsOffset: 2, dataEcc: 'hamming' }, 2048, 'hamming'],
  ['yaffs1', {}, 512, 'smartmedia'],
])('%s with %j is detected when it starts with blocks of zeros', async (type, options, pageSize, ecc) => {
  const tree = dir({ a: file(Buffer.alloc(228_448)), b: file('x') });
  const bytes = buildBytes(type, tree, { ...options, size: 1024 * K });
  const block = bytes.length / (type === 'yaffs1' ? 64 : 32);
  const { info, entries } = await inspect(Buffer.concat([bytes.subarray(block), bytes.subarray(0, block)]));
  expect(info).toMatchObject({ geometry: { pageSize }, ecc });
  expectEntries(entries, manifestOf(tree));
});

it('does not take four pages with tags that have no ECC for one', async () => {
  // Every fourth page after the root's holds data, and then every fourth is a header.
  const names = Array.from({ length: 200 }, (_, n) => [`b${n}`, file('')]);
  const tree = dir({ a: file(noise(8000)), ...Object.fromEntries(names) });
  const { info, entries } = await inspect(
    buildBytes('yaffs2', tree, { tagsOffset: 2, tagsEcc: 'off', size: 2048 * K }),
  );
  expect(info.geometry).toMatchObject({ pageSize: 2048, tagsOffset: 2 });
  expectEntries(entries, manifestOf(tree));
});

it('is found at a given offset, and edited, when megabytes of data come before any header', async () => {
  const tree = dir({ a: file(noise(6 * K * K)) });
  const bytes = buildBytes('yaffs2', tree, { size: 8 * K * K });
  const block = 64 * 2112;
  const path = saved(Buffer.concat([bytes.subarray(block), bytes.subarray(0, block)]));
  expectEntries((await inspect(path, { offset: 0 })).entries, manifestOf(tree));
  await editImage(path, (image) => image.mkdir('/b'));
  expect((await inspect(path)).entries.map((entry) => entry.path)).toContain('/b');
});

describe.each([
  ['one page', dir({ a: file('x') })],
  ['several blocks', dir({ a: file(noise(300 * K)) })],
])('on one chip with a JFFS2 partition that holds %s', (_, tree) => {
  const chip = { size: 1024 * K, eraseSize: 128 * K, pageSize: 2 * K, oobSize: 64 };
  const parts = {
    jffs2: buildBytes('jffs2', tree, chip),
    yaffs2: buildBytes('yaffs2', tree, { ...chip, tagsOffset: 2 }),
  };
  const size = parts.jffs2.length;

  it.each([
    ['jffs2', 'yaffs2'],
    ['yaffs2', 'jffs2'],
  ])('%s and then %s each keep their own blocks', async (...formats) => {
    const dump = Buffer.concat(formats.map((format) => parts[format]));
    await expect(openImage(dump)).rejects.toThrow(
      `0x0 (${formats[0]}), 0x${size.toString(16)} (${formats[1]})`,
    );
    for (const [index, format] of formats.entries()) {
      const { info, entries } = await inspect(dump, { offset: index * size });
      expect(info).toMatchObject({ format, size });
      expectEntries(entries, manifestOf(tree));
    }
  });
});

it('does not reach into other data for one page that passes for inband tags', async () => {
  const bytes = buildBytes('yaffs2', dir({ a: file(noise(300 * K)) }), { inbandTags: true, size: 1024 * K });
  const other = Buffer.from(noise(256 * K));
  other.set(bytes.subarray(4 * 2048, 5 * 2048), 70 * 2048);
  expect((await inspect(Buffer.concat([bytes, other]))).info).toMatchObject({ size: bytes.length });
});

it('leaves a JFFS file system of one page before it alone', async () => {
  const tree = dir({ a: file('x') });
  const dump = Buffer.concat([
    buildBytes('jffs', tree, { size: 1024 * K }),
    buildBytes('yaffs2', tree, { inbandTags: true, size: 1024 * K }),
  ]);
  await expect(openImage(dump)).rejects.toThrow('0x0 (jffs), 0x100000 (yaffs2)');
});

import { describe, expect, it } from 'vitest';
import { locateAll } from '../../src/engine/open/select.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { editImage, readPartitions } from '../../src/node/index.js';
import { buildBytes, inspect, saved } from '../support/images.js';
import { dir, expectEntries, file, manifestOf, noise } from '../support/trees.js';
import { data, entry, imageOf, logOf } from './jffs2/nodes.js';

const K = 1024;
const trees = [
  dir({ bin: dir({ sh: file(noise(50 * K)) }), z: file('z') }),
  dir({ notes: file('notes'), photo: file(noise(90 * K, 2)) }),
];
const placesIn = (bytes) =>
  locateAll(memorySource(bytes), 'chip', {}).map(({ offset, size }) => ({ offset, size }));

describe.each([
  ['jffs2', { eraseSize: 32 * K }, { eraseSize: 8 * K }],
  ['jffs2', { eraseSize: 16 * K }, { eraseSize: 64 * K, endian: 'big' }],
  ['jffs2', { eraseSize: 16 * K, pageSize: 512, oobSize: 16 }, {}],
  ['jffs2', { eraseSize: 32 * K, summary: true }, {}],
  ['yaffs2', { eraseSize: 64 * K }, {}],
  ['yaffs2', { eraseSize: 64 * K, summary: true }, {}],
  ['yaffs1', {}, {}],
  ['jffs', { eraseSize: 16 * K }, {}],
])('%s with %j beside %j', (type, options, changes) => {
  const images = [
    buildBytes(type, trees[0], { size: 512 * K, ...options }),
    buildBytes(type, trees[1], { size: 512 * K, ...options, ...changes }),
  ];

  it.each(['10', '0011'])('finds each partition in the order %s', async (order) => {
    const parts = Array.from(order, (digit) => images[digit]);
    const chip = Buffer.concat(parts);
    const size = images[0].length;
    expect(placesIn(chip)).toEqual(parts.map((_, index) => ({ offset: index * size, size })));
    const { entries, errors } = await inspect(chip, { offset: 0 });
    expectEntries(entries, manifestOf(trees[order[0]]), ['mtime', 'atime', 'ctime']);
    expect(errors).toEqual([]);
  });
});

describe('JFFS2 partitions that a driver has written', () => {
  const named = (name, ino, version, time) => [
    entry(1, version, name, ino),
    data(ino, 1, 0, name, name.length, { atime: time, mtime: time }),
  ];
  const first = named('a', 2, 5, 100);
  const second = named('b', 2, 5, 200);

  it('are not read as one if only their erase sizes tell them apart', async () => {
    const large = Array.from({ length: 8 }, (_, n) => data(30, n + 1, n * 1001, 'x'.repeat(1001), 8008));
    const right = logOf([entry(1, 50, 'b', 30), ...large]);
    expect((await inspect(Buffer.concat([imageOf(first), right]))).codes).toContain('two-file-systems');
    const shared = logOf([
      entry(1, 50, 'b', 30),
      data(2, 2, 0, 'a', 1, { atime: 100, mtime: 100 }),
      ...large,
    ]);
    expect((await inspect(Buffer.concat([imageOf(first), shared]))).codes).not.toContain('two-file-systems');
  });

  it('are read, but not changed without a length, if unused blocks lie between them', async () => {
    const left = imageOf(first);
    const path = saved(Buffer.concat([left, imageOf([], second)]));
    expect(await inspect(path, { offset: 0 })).toMatchObject({ errors: [], entries: [{ path: '/a' }] });
    const mkdir = (image) => image.mkdir('/new');
    await expect(editImage(path, mkdir, { offset: 0 })).rejects.toThrow(/either; give a --length/);
    expect((await readPartitions(path)).findings).toMatchObject([{ code: 'end-uncertain' }]);
    await editImage(path, mkdir, { length: left.length });
    expect((await inspect(path, { offset: left.length })).entries).toMatchObject([{ path: '/b' }]);
  });

  it("ask for a length if a written block may be either's", async () => {
    const { errors } = await inspect(imageOf(first, named('c', 9, 8, 300), second));
    expect(errors.map(({ message }) => message).join()).toMatch(/exact start is unknown/);
  });

  it('stay one across wrecked blocks', () => {
    const bytes = imageOf(first, [], [], named('c', 9, 8, 300)).fill(noise(8 * K), 4 * K, 12 * K);
    expect(placesIn(bytes)).toEqual([{ offset: 0, size: bytes.length }]);
  });
});

describe('a YAFFS2 dump without OOB', () => {
  const tree = dir({
    etc: dir({ deep: dir({ f: file(noise(200 * K)) }), g: file('g\n'.repeat(9)) }),
    h: file(''),
  });
  function withoutOob(options) {
    const { pageSize, oobSize } = options;
    const image = buildBytes('yaffs2', tree, { size: 1024 * K, ...options });
    const starts = Array.from({ length: (1024 * K) / pageSize }, (_, page) => page * (pageSize + oobSize));
    return Buffer.concat(starts.map((start) => image.subarray(start, start + pageSize)));
  }
  const usual = { pageSize: 2 * K, oobSize: 64 };

  it.each([
    usual,
    { ...usual, eraseSize: 64 * K, summary: true },
    { pageSize: 4 * K, oobSize: 128, eraseSize: 128 * K, endian: 'big' },
  ])('gives its files as unverified, and is not edited: %j', async (options) => {
    const path = saved(withoutOob(options));
    const { entries, codes } = await inspect(path);
    expectEntries(entries, manifestOf(tree));
    expect(codes).toEqual(['no-tags']);
    await expect(editImage(path, (image) => image.mkdir('/x'))).rejects.toThrow(
      /lost its OOB.*copy the files out/,
    );
  });

  it('gives the files of a tiny image, whose headers may pass for tags', async () => {
    const tiny = dir({ a: file('a'), b: file('b'), c: dir({ d: file('d') }) });
    const image = buildBytes('yaffs2', tiny, usual);
    const pages = Array.from({ length: 8 }, (_, page) => image.subarray(page * 2112, page * 2112 + 2 * K));
    expectEntries((await inspect(Buffer.concat(pages))).entries, manifestOf(tiny));
  });

  it('is not seen in one chance match', () => {
    const bytes = Buffer.concat([withoutOob(usual).subarray(0, 2 * K), noise(62 * K)]);
    expect(() => placesIn(bytes)).toThrow(/no file system found(?!.*YAFFS headers)/);
  });
});

it.each(['jffs2', 'yaffs2', 'jffs'])('says that LF was turned into CR LF in %s', async (type) => {
  const text = buildBytes(type, trees[1], { size: 1024 * K }).toString('latin1');
  const mangled = Buffer.from(text.replaceAll('\n', '\r\n'), 'latin1');
  const said = await inspect(mangled).then(({ findings }) => JSON.stringify(findings), String);
  expect(said).toMatch(/turned LF into CR LF/);
});

describe('JFFS2 partitions with little to tell them apart', () => {
  const named = (name, ino, time) => [
    entry(1, 5, name, ino),
    data(ino, 1, 0, name, name.length, { atime: time, mtime: time }),
  ];

  it('are split by one version of the root, though they share no inode', () => {
    expect(placesIn(imageOf(named('a', 2, 100), named('b', 7, 200)))).toHaveLength(2);
  });

  it.each([
    [1, false],
    [4, false],
    [3, true],
  ])('are split if they are twins of %i blocks, with summaries: %s', (blocks, summary) => {
    const built = buildBytes('jffs2', dir({ a: file(noise(blocks * 10 * K)) }), {
      eraseSize: 16 * K,
      summary,
    });
    const size = blocks * 16 * K;
    const twin = Buffer.concat([built, Buffer.alloc(size, 0xff)], size);
    expect(placesIn(Buffer.concat([twin, twin]))).toEqual([
      { offset: 0, size },
      { offset: size, size },
    ]);
  });
});

it("splits off a YAFFS2 whose tags lie where the first one's bad-block mark does", () => {
  const [first, second] = [2, 0].map((tagsOffset, index) =>
    buildBytes('yaffs2', trees[index], { size: 1024 * K, tagsOffset }),
  );
  const size = first.length;
  expect(placesIn(Buffer.concat([first, second, first]))).toEqual(
    [0, 1, 2].map((index) => ({ offset: index * size, size })),
  );
});

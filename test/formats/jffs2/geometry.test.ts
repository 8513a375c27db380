import { describe, expect, it } from 'vitest';
import { LIMITS } from '../../../src/formats/jffs2/layout.js';
import { encodeBare } from '../../../src/formats/jffs2/structures/encode.js';
import { editImage, openImage } from '../../../src/node/index.js';
import { buildBytes, flipped, inspect, saved, structuresOf } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise, prose, variedTree } from '../../support/trees.js';
import { data, entry } from './nodes.js';

const tree = variedTree(LIMITS);
const expected = manifestOf(tree);
const K = 1024;

describe.each([
  { eraseSize: 4 * K },
  { eraseSize: 4 * K, summary: true, endian: 'big', size: 512 * K },
  { eraseSize: 8448, compression: ['lzo'] },
  { eraseSize: 32 * K, compression: ['rtime'], endian: 'big' },
  { eraseSize: 16 * K, compression: ['lzma', 'rtime'] },
  { eraseSize: 16 * K, compression: ['lzma-vendor'] },
  { eraseSize: 16 * K, compression: ['none'], pageSize: 512 },
  { eraseSize: 16 * K, pageSize: 512, oobSize: 16, size: 512 * K, badBlocks: [0, 3, 31] },
  { eraseSize: 128 * K, pageSize: 2 * K, oobSize: 64, size: 1024 * K, summary: true, endian: 'big' },
  { eraseSize: 64 * K, pageSize: 2 * K, oobSize: 128 },
  { eraseSize: 256 * K, pageSize: 4 * K, oobSize: 224, size: 2048 * K },
  { eraseSize: 512 * K, pageSize: 8 * K, oobSize: 448, size: 4096 * K },
])('%j', (options) => {
  const { eraseSize, endian = 'little', oobSize, pageSize, badBlocks = [] } = options;
  const bytes = buildBytes('jffs2', tree, options);
  const geometry = { eraseSize, endian, ...(oobSize && { oobSize, pageSize }) };

  it('is detected and read back', async () => {
    const { info, entries, findings } = await inspect(bytes);
    expect(info).toMatchObject({ offset: 0, size: bytes.length, geometry, badBlocks });
    expect(info.compression[0] ?? 'none').toBe(options.compression?.[0] ?? 'zlib');
    expectEntries(entries, expected);
    expect(findings).toEqual([]);
  });

  it.each(badBlocks.length > 0 ? [] : [1, 1022, 393_216])(
    'is found %i bytes into other data',
    async (offset) => {
      const firmware = Buffer.concat([noise(offset), bytes, noise(5000, 2)]);
      for (const hints of [{}, { offset }]) {
        const { info, entries, errors } = await inspect(firmware, hints);
        expect(info).toMatchObject({ offset, size: bytes.length, geometry });
        expectEntries(entries, expected);
        expect(errors).toEqual([]);
      }
    },
  );
});

it('keeps data nodes inside one page of their file, and stores zeros as holes', async () => {
  const nodes = (await structuresOf(buildBytes('jffs2', tree, { eraseSize: 4 * K }))).filter(
    ({ kind }) => kind === 'inode',
  );
  const spanning = nodes.filter(({ fields }) => (fields.start % 4096) + fields.dsize > 4096);
  expect(new Set(spanning.map(({ fields }) => fields.compr))).toEqual(new Set(['zero']));
  expect(nodes.filter(({ path }) => path === '/holes/only')).toMatchObject([{ length: 68 }]);
});

it('says by how much the content does not fit', () => {
  const content = dir({ big: file(noise(40 * K)) });
  const excess = buildBytes('jffs2', content, { eraseSize: 4 * K }).length - 32 * K;
  expect(() => buildBytes('jffs2', content, { eraseSize: 4 * K, size: 32 * K })).toThrow(
    `is ${excess} bytes`,
  );
});

it('names the path of an xattr that it cannot hold', () => {
  expect(() => buildBytes('jffs2', dir({ f: file('', { xattrs: { 'btrfs.x': '1' } }) }))).toThrow(
    /^\/f: .*btrfs\.x/,
  );
  const large = dir({ f: file('', { xattrs: { 'user.x': noise(5000) } }) });
  expect(() => buildBytes('jffs2', large, { eraseSize: 4 * K })).toThrow(/^\/f: a node of .* does not fit/);
});

it('does not claim a mostly erased partition that follows it', async () => {
  const calibration = Buffer.alloc(16 * K, 0xff).fill(noise(6), 4096, 4102);
  const bytes = buildBytes('jffs2', tree, { eraseSize: 16 * K, size: 512 * K });
  expect((await inspect(Buffer.concat([noise(64 * K), bytes, calibration]))).info.size).toBe(bytes.length);
});

it('is not misled by a clean marker among code', async () => {
  const loader = noise(20_000).fill(Buffer.from('851903200c000000b1b01ee4', 'hex'), 400, 412);
  expect((await inspect(Buffer.concat([loader, buildBytes('jffs2', tree)]))).info.offset).toBe(20_000);
});

it.each([4224, 8448])('builds, detects and edits DataFlash blocks of %i bytes', async (eraseSize) => {
  const content = noise(20_000);
  const path = saved(buildBytes('jffs2', dir({ f: file(content) }), { eraseSize, size: 24 * eraseSize }));
  await editImage(path, (image) => image.writeFile('/g', content), { eraseSize });
  for (const options of [{}, { eraseSize }]) {
    const { info, findings, entries } = await inspect(path, options);
    expect([info.geometry.eraseSize, info.size, findings]).toEqual([eraseSize, 24 * eraseSize, []]);
    expect(entries).toMatchObject([{ size: content.length }, { size: content.length }]);
  }
});

it('never merges two file systems in silence', async () => {
  const [first, second] = [1, 2].map((seed) =>
    buildBytes('jffs2', dir({ f: file(prose(900, seed)) }), { size: 320 * K }),
  );
  const both = Buffer.concat([first, second]);
  await expect(openImage(both)).rejects.toThrow(/holds 2 file systems/);
  expect((await inspect(both, { length: both.length })).codes).toContain('version-conflict');
  await expect(openImage(Buffer.concat([first, noise(33), second]))).rejects.toThrow(/holds 2 file systems/);
});

it('takes erased flash for an empty file system only when told the type', async () => {
  const blank = Buffer.alloc(320 * K, 0xff);
  await expect(openImage(blank)).rejects.toThrow(/all erased/);
  expect(await inspect(blank, { type: 'jffs2' })).toMatchObject({ entries: [], findings: [] });
});

/** Erased flash with these nodes from each offset on. */
function flashWith(size, places) {
  const image = Buffer.alloc(size, 0xff);
  for (const [at, nodes] of places) image.set(Buffer.concat(nodes), at);
  return image;
}

const marker = encodeBare('cleanmarker', 12, 'little').bytes;
const fileNodes = (ino, length) => [
  entry(1, ino, `f${ino}`, ino),
  data(ino, 1, 0, noise(length, ino), length),
];
const markedBlocks = (count, size) => Array.from({ length: count }, (_, index) => [index * size, [marker]]);

function paddedTo(end, nodes) {
  return [...nodes, encodeBare('padding', end - Buffer.concat(nodes).length, 'little').bytes];
}

describe('NAND without OOB', () => {
  it.each([
    { length: 100, end: 512, pageSize: 512 },
    { length: 100, end: 2 * K, pageSize: 2 * K },
    { length: 3000, end: 4 * K, pageSize: 2 * K },
    { length: 100, end: 4 * K, pageSize: 4 * K },
  ])('shows its page size in one flush: %j', async ({ length, end, pageSize }) => {
    const image = flashWith(1024 * K, [[256 * K, paddedTo(end, fileNodes(2, length))]]);
    expect((await inspect(image)).info.geometry).toMatchObject({ pageSize, oobSize: 0 });
  });

  it('shows it in a flush before the first summary', async () => {
    const summarized = buildBytes('jffs2', dir({ f: file(noise(200 * K)) }), {
      pageSize: 2 * K,
      summary: true,
    });
    const flushed = flashWith(128 * K, [[0, paddedTo(2 * K, fileNodes(9, 100))]]);
    const { info } = await inspect(Buffer.concat([flushed, summarized.subarray(0, 128 * K)]));
    expect(info.geometry).toMatchObject({ eraseSize: 128 * K, pageSize: 2 * K });
  });

  it('is not what NOR with padding up to a possible block is', async () => {
    const image = flashWith(64 * K, [[0, [...paddedTo(4 * K, fileNodes(2, 3000)), ...fileNodes(3, 3000)]]]);
    expect((await inspect(image)).info.geometry.pageSize).toBeUndefined();
  });

  it('gets no erase size that would put its first node in mid-block', async () => {
    const image = flashWith(1024 * K, [[320 * K, paddedTo(2 * K, fileNodes(2, 100))]]);
    expect((await inspect(image)).info.geometry.eraseSize).toBe(64 * K);
  });
});

describe('NOR is not taken for pages with OOB', () => {
  it('when its blocks are a whole number of them', async () => {
    const { info } = await inspect(flashWith(16 * 8448, markedBlocks(16, 8448)));
    expect(info.geometry).toEqual({ endian: 'little', eraseSize: 8448 });
  });

  it('when they would hide its damage', async () => {
    const image = flashWith(56 * 2304, [[0, [marker, ...fileNodes(2, 3)]]]).fill(0, 65, 2400);
    const { info, errors } = await inspect(image);
    expect(info.geometry.oobSize).toBeUndefined();
    expect(errors).not.toEqual([]);
  });

  it('when they would bring further nodes into view', async () => {
    const nodes = (block) =>
      Array.from({ length: 30 }, (_, index) => fileNodes(block * 30 + index, 100)).flat();
    const full = [12, 13].map((block) => [block * 8 * K + marker.length, nodes(block)]);
    const image = flashWith(256 * K, [...markedBlocks(32, 8 * K), [marker.length, fileNodes(2, 9)], ...full]);
    const { info, entries } = await inspect(flipped(image, 30));
    expect(info.geometry).toEqual({ endian: 'little', eraseSize: 8 * K });
    expect(entries).toHaveLength(60);
  });
});

it.each([[0xfe], [0x0f], [0xfd, 0xff, 0xf7]])('leaves out a short trailer: %i', async (...trailer) => {
  const bytes = buildBytes('jffs2', tree, { eraseSize: 16 * K, size: 512 * K });
  const { info, findings } = await inspect(Buffer.concat([bytes, Buffer.from(trailer)]));
  expect([info.size, findings]).toEqual([bytes.length, []]);
});

it.each([1, 2, 3, 4, 8, 11])('reports an image that ends %i bytes into a header', async (length) => {
  const cut = entry(1, 3, 'lost', 3).subarray(0, length);
  expect((await inspect(Buffer.concat([marker, ...fileNodes(2, 9), cut]))).errors).not.toEqual([]);
});

it('reports newer data in a block that is marked bad', async () => {
  const options = { eraseSize: 16 * K, pageSize: 512, oobSize: 16, size: 128 * K };
  const bytes = buildBytes('jffs2', dir({ f: file(noise(24 * K)) }), options);
  const badMark = 32 * (512 + 16) + 512 + 5;
  const { errors } = await inspect(flipped(bytes, badMark));
  expect(errors).toContainEqual(expect.objectContaining({ code: 'hidden-nodes', paths: ['/f'] }));
});

it('does not take the pieces of a dump with ECC among its data for several file systems', async () => {
  const plain = buildBytes('jffs2', dir({ a: file(noise(150_000)), b: file('b'), c: file('c') }), {
    nand: true,
  });
  const pieces = [];
  for (let at = 0; at < plain.length; at += 512) pieces.push(plain.subarray(at, at + 512), noise(9));
  await expect(openImage(Buffer.concat(pieces))).rejects.toThrow(/ECC bytes among the data/);
});

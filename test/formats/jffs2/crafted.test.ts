// Images made to exhaust time, memory or the stack.
import { readFileSync } from 'node:fs';
import { deflateSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { encodeBare, encodeInode } from '../../../src/formats/jffs2/structures/encode.js';
import { editImage, openImage } from '../../../src/node/index.js';
import { buildBytes, flipped, inspect, saved } from '../../support/images.js';
import { dir, file, noise, sha256 } from '../../support/trees.js';
import { data, entry, FILE, folder, imageOf, logOf, obsolete, subfolder } from './nodes.js';
import { many, survives } from './survives.js';

const MIB = 2 ** 20;
const LARGEST = 2 ** 32 - 1;
const named = entry(1, 1, 'f', 2);

function packed(version, start, stored, dsize, isize) {
  return encodeInode({ ino: 2, version, start }, { ...FILE, isize }, { compr: 6, dsize, stored }, 'little')
    .bytes;
}

it('survives directories that hold each other, in the tree and apart from it', async () => {
  const inside = [subfolder(1, 1, 'a', 2), subfolder(2, 2, 'b', 3), subfolder(3, 2, 'a', 2)];
  const apart = [
    subfolder(4, 2, 'x', 5),
    subfolder(5, 2, 'y', 4),
    entry(5, 3, 'f', 6),
    data(6, 1, 0, 'x', 1),
  ];
  expect(await survives(imageOf([...many(4, (n) => folder(n + 2)), ...inside, ...apart]))).toEqual([
    '/a',
    '/a/b',
  ]);
});

it('survives deep nesting', async () => {
  const nodes = many(500, (n) => [subfolder(n + 1, 2, 'd', n + 2), folder(n + 2)]);
  expect(await survives(logOf([...nodes, entry(501, 2, 'gone', 5000)]))).toHaveLength(500);
});

it('survives sizes that nothing backs', async () => {
  const nodes = [data(2, 1, 0, 'abc', LARGEST), packed(2, 3, deflateSync('x'), LARGEST, 9)];
  expect(await survives(imageOf([named, ...nodes]))).toEqual(['/f']);
});

it('hashes no gigabytes of holes for old versions', async () => {
  const sparse = (ino) => [
    data(ino, 1, 0, LARGEST, LARGEST),
    data(ino, 2, 0, 'a', LARGEST),
    data(ino, 3, 0, '', 1),
  ];
  const image = await openImage(imageOf(many(10, (n) => sparse(n + 2))));
  expect(image.history().map(({ size }) => size)).toEqual(many(10, () => 1));
  expect(image.findings().map(({ code }) => code)).toContain('history-thinned');
});

const ZEROS = deflateSync(Buffer.alloc(MIB));

it('stops at the stated size of a node that unpacks to more', async () => {
  expect((await inspect(imageOf([named, packed(1, 0, ZEROS, 4096, 4096)]))).codes).toEqual(['bad-data']);
});

it('refuses an image that unpacks to a thousand times its size', async () => {
  const nodes = many(800, (n) => packed(n + 1, n * MIB, ZEROS, MIB, LARGEST));
  await expect(openImage(logOf([named, ...nodes]))).rejects.toMatchObject({ code: 'limit' });
});

it('reads more large nodes inside each other than it keeps unpacked', async () => {
  const content = Buffer.alloc(MIB);
  const nodes = many(40, (n) => {
    const own = content.subarray(n, MIB - n).fill(n + 1);
    return packed(n + 1, n, deflateSync(own, { level: 1 }), own.length, MIB);
  });
  expect((await inspect(logOf([named, ...nodes]))).entries[0].sha256).toBe(sha256(content));
});

it('bounds what it says of much damage to a file of many pieces and links', async () => {
  const pieces = many(500, (n) => [data(2, 1000 + n, 2 * n, 'x', 999), entry(1, n + 1, `${n}`, 2)]);
  const damaged = many(500, (n) => flipped(data(2, n + 1, 0, 999, 999), 32));
  const { findings } = await inspect(logOf([...pieces, ...damaged]));
  const last = findings.findLast(({ code }) => code === 'node-crc');
  expect([last.paths.length, last.ranges.length, last.ranges.at(-1).end]).toEqual([1, 64, 999]);
});

it('does not repeat a clean marker that leaves no room in a block', async () => {
  const image = imageOf([], [named, data(2, 1, 0, 'abc', 3)]).subarray(0, 3 * 4096 + 12);
  image.set(encodeBare('cleanmarker', 4092, 'little').bytes);
  const path = saved(image);
  await editImage(path, (editable) => editable.writeFile('/new', Buffer.alloc(9000, 1)));
  expect((await inspect(path)).entries).toMatchObject([
    { path: '/f' },
    { sha256: sha256(Buffer.alloc(9000, 1)) },
  ]);
});

it('repairs an unpadded image with obsolete marks, which shrinks meanwhile', async () => {
  const dead = [obsolete(data(9, 1, 0, 'x', 1)), Buffer.from('garbage.')];
  const pieces = [data(2, 1, 0, 'ab', 4), data(2, 2, 2, 'cd', 4)];
  const image = imageOf([named, entry(1, 2, 'gone', 7), ...dead], [], pieces).subarray(0, 2 * 4096 + 400);
  expect(await survives(image)).toEqual(['/f']);
});

it('mends the data of an orphan that it rescues', async () => {
  const nodes = [flipped(named, 40), packed(1, 0, Buffer.from('not zlib'), 8, 8)];
  expect(await survives(imageOf(nodes))).toEqual(['/lost+found', '/lost+found/#2']);
});

it('writes on after a replay has emptied an unpadded image whose first block is bad', async () => {
  const chip = { eraseSize: 32768, pageSize: 2048, oobSize: 64 };
  const bytes = buildBytes('jffs2', dir({ f: file(noise(9000)) }), { ...chip, size: MIB, badBlocks: [0] });
  const emptied = saved(bytes);
  await editImage(emptied, (image) => image.remove('/f'));
  // The erase of the second block stopped after two pages.
  const path = saved(
    readFileSync(emptied)
      .fill(0xff, 16 * 2112, 18 * 2112)
      .subarray(0, 24 * 2112),
  );
  const hints = { ...chip, type: 'jffs2', offset: 0 };
  await editImage(path, (image) => image.writeFile('/g', 'new'), hints);
  expect((await inspect(path, hints)).entries).toMatchObject([
    { path: '/g', sha256: sha256(Buffer.from('new')) },
  ]);
});

// Rules of the Yaffs driver that ordinary images do not show.
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { TAGS } from '../../../src/formats/yaffs/layout.js';
import { editImage, repairImage } from '../../../src/node/index.js';
import { buildBytes, flipped, inspect, saved, structuresOf } from '../../support/images.js';
import { dir, file, noise, sha256 } from '../../support/trees.js';
import { data, header, imageOf, SMALL } from './log.js';

const K = 1024;
const STRIDE = K + 32;
const tagsOf = (page, field) => page * STRIDE + K + TAGS.offsetOf(field);
const content = noise(100 * K);
const oneFile = (options) =>
  buildBytes('yaffs2', dir({ f: file(content) }), { ...SMALL, size: 200 * K, ...options });

async function expectRepairable(bytes, codes, entries) {
  const path = saved(bytes);
  expect(await inspect(path)).toMatchObject({ codes, entries });
  await repairImage(path);
  expect(await inspect(path)).toMatchObject({ codes: [], entries });
}

it('believes a summary over tags that have no ECC, and says so without a full check', async () => {
  const bytes = flipped(oneFile({ summary: true, tagsEcc: 'off' }), tagsOf(3, 'index'), 1);
  await expect(editImage(saved(bytes), () => undefined)).rejects.toThrow(/summary disagrees/);
  await expectRepairable(bytes, ['summary-mismatch'], [{ sha256: sha256(content) }]);
});

it('takes the last page of a block for torn only if its ECC stops short', async () => {
  for (const index of [1, 3]) {
    const bytes = imageOf([header(300, 'file', 1, 'f'), data(300, index, 'new')]);
    expect((await inspect(flipped(bytes, tagsOf(2, 'bytes'), 0x30))).codes).toEqual(['tags-ecc']);
    for (const written of [6, 16, 21]) {
      const torn = Buffer.from(bytes).fill(0xff, 2 * STRIDE + K + written, 3 * STRIDE);
      expect((await inspect(torn)).codes).toEqual(['torn-write']);
    }
  }
});

it.each([
  ['a wild one', 0x40],
  ["the previous block's", 1],
])('loses only the first page of a block, if its sequence number is %s', async (_, mask) => {
  const bytes = flipped(oneFile({ tagsEcc: 'off', tagsOffset: 2 }), tagsOf(8, 'sequence') + 2, mask);
  const { info, errors } = await inspect(bytes);
  expect(info.geometry).toMatchObject({ tagsOffset: 2, pagesPerBlock: 8 });
  expect(errors).toMatchObject([
    { code: 'wrong-sequence' },
    { code: 'missing-data', ranges: [{ start: 6 * K, end: 7 * K }] },
  ]);
});

it('does not take tags for split ones to explain one damaged page', async () => {
  const bytes = flipped(oneFile({ tagsEcc: 'off', tagsOffset: 2 }), tagsOf(3, 'sequence') + 5, 0xf0);
  expect((await inspect(bytes)).info.geometry).not.toHaveProperty('tagsLayout');
});

it('numbers the blocks again if Yaffs could not sort them', () =>
  expectRepairable(
    imageOf([{ ...header(300, 'file', 1, 'f'), sequence: 0x9000_0000 }]),
    ['bad-sequence'],
    [{ path: '/f' }],
  ));

it.each([
  ['a truncation was cut before its header', [data(300, 1, 'long one'), data(300, 1, 'long')], 8],
  ['its last chunk is empty', [data(300, 1, 'a'), data(300, 1, 'b'), data(300, 3, '')], 2 * K],
])("keeps a file's size through garbage collection if %s", async (_, pages, size) => {
  const path = saved(
    imageOf([header(300, 'file', 1, 'f'), { ...pages[0], sequence: 0x1001 }, ...pages.slice(1)]),
  );
  const { entries } = await inspect(path);
  await editImage(path, (image) => image.gc());
  expect(entries).toMatchObject([{ size }]);
  expect(await inspect(path)).toMatchObject({ entries, findings: [] });
});

it("takes only attributes from a built-in directory's header, which must be a directory's", async () => {
  const pages = [
    header(300, 'file', 1, 'f'),
    header(2, 'dir', 1, '', { shadows: 300 }),
    header(2, 'file', 1, ''),
  ];
  await expectRepairable(imageOf(pages), ['bad-header'], [{ path: '/f' }, { path: '/lost+found' }]);
});

it('refuses a move that takes anything deeper than Yaffs keeps it', async () => {
  const nest = (depth) => (depth === 0 ? dir() : dir({ d: nest(depth - 1) }));
  const path = saved(buildBytes('yaffs2', dir({ a: nest(99), b: nest(1) }), SMALL));
  await expect(editImage(path, (image) => image.move('/a', '/b/d/a'))).rejects.toThrow(/101 levels deep/);
  await editImage(path, (image) => image.move('/a', '/b/a'));
  expect((await inspect(path)).findings).toEqual([]);
});

it('follows the tags from one block of a checkpoint to the next', async () => {
  const tree = dir(Object.fromEntries(Array.from({ length: 110 }, (_, n) => [n, file('')])));
  const options = { pageSize: K, eraseSize: 4 * K, size: 256 * K, tagsEcc: 'off', checkpoint: true };
  const bytes = buildBytes('yaffs2', tree, options);
  const records = await structuresOf(bytes);
  const { page } = records.find(({ kind }) => kind === 'checkpoint').fields;
  expect(records.some(({ kind }) => kind === 'checkpoint-device')).toBe(true);
  expect((await inspect(flipped(bytes, tagsOf(page, 'id'), 0x40))).codes).toEqual(['invalid-checkpoint']);
});

it('lets a YAFFS1 header of another type replace an object, whatever its serial number', async () => {
  const pages = [header(300, 'file', 1, 'f'), data(300, 1, 'a'), header(300, 'dir', 1, 'd')];
  expect((await inspect(imageOf(pages, { version: 1 }))).entries).toMatchObject([
    { path: '/d', type: 'dir' },
  ]);
});

it('adds up the flipped bits in the two status bytes of a YAFFS1 block', async () => {
  const bytes = buildBytes('yaffs1', dir({ f: file(content) }), { size: 256 * K });
  const once = flipped(bytes, 32 * 528 + 517, 1);
  expect((await inspect(once)).info.badBlocks).toEqual([]);
  expect((await inspect(flipped(once, 33 * 528 + 517, 2))).info.badBlocks).toEqual([1]);
});

it("deletes by one bit of the tags in old Linux's YAFFS1 layout", async () => {
  const bytes = buildBytes('yaffs1', dir({ f: file('abc') }), { size: 128 * K, tagsOffset: 8 });
  const path = saved(bytes);
  await editImage(path, (image) => image.remove('/f'));
  const oobOf = (image) => image.subarray(2 * 528 + 512, 3 * 528);
  expect(oobOf(bytes)[15] >> 6).toBe(1);
  expect(oobOf(readFileSync(path))).toEqual(flipped(oobOf(bytes), 15, 0x40));
  const { info, entries } = await inspect(path);
  expect({ entries, mkfs: info.mkfs }).toEqual({
    entries: [],
    mkfs: expect.stringContaining('--tags-offset 8'),
  });
});

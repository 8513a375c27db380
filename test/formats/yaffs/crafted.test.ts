// Images that no driver would write. Every command has to get through them.
import { expect, it } from 'vitest';
import { FlashfsError } from '../../../src/base/errors.js';
import { openImage, repairImage } from '../../../src/node/index.js';
import { buildBytes, inspect, saved } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';
import { data, header, imageOf, SMALL } from './log.js';

const K = 1024;
const pathsOf = ({ entries }) => entries.map(({ path }) => path);
const times = (length, make) => Array.from({ length }, (_, n) => make(n));

/** Returns what the image reads as, which a repair must keep. */
async function useEveryWay(bytes) {
  const image = await openImage(bytes);
  image.extractTar(() => undefined);
  expect([image.history(), image.map(), [...image.dump()]]).not.toContain(undefined);
  image.close();
  const [before, path] = [await inspect(bytes), saved(bytes)];
  await repairImage(path);
  const after = await inspect(path);
  expect(after.errors).toEqual([]);
  return { ...before, after };
}

it.each([[{ version: 1 }], [SMALL]])(
  'breaks cycles of directories and of hard links, with %j',
  async (options) => {
    const pages = [
      header(300, 'dir', 301, 'a'),
      header(301, 'dir', 300, 'b'),
      header(302, 'dir', 302, 'self'),
      header(303, 'hardlink', 1, 'x', { equivalent: 304 }),
      header(304, 'hardlink', 1, 'y', { equivalent: 303 }),
      header(305, 'hardlink', 300, 'up', { equivalent: 300 }),
    ];
    const found = await useEveryWay(imageOf(pages, options));
    expect(pathsOf(found).join(' ').replaceAll('/lost+found', '')).toMatch(
      /^ (\/a \/a\/b|\/b \/b\/a) \/self$/,
    );
    expect(found.errors.map(({ code }) => code).sort()).toEqual([
      ...times(3, () => 'dangling-entry'),
      'orphan',
      'orphan',
    ]);
    expect(pathsOf(found.after)).toEqual(pathsOf(found));
  },
);

it('cuts a chain of directories into pieces 256 deep', async () => {
  const found = await useEveryWay(imageOf(times(300, (n) => header(300 + n, 'dir', n ? 299 + n : 1, 'd'))));
  expect(found.entries).toHaveLength(301);
  expect(Math.max(...pathsOf(found).map((path) => path.split('/').length - 1))).toBe(256);
  expect(found.codes).toEqual(['orphan', 'deep-tree']);
});

it('reads a file as large as the tags can address, and no larger', async () => {
  const last = 2 ** 28 - 1;
  const path = saved(
    imageOf([
      header(300, 'file', 1, 'sparse', { size: 2 ** 37 }),
      data(300, last, 'end'),
      data(300, last + 1, 'beyond'),
      header(301, 'file', 1, 'claim', { size: 2 ** 50 }),
    ]),
  );
  for (const codes of [['bad-tags', 'bad-header'], []]) {
    const image = await openImage(path);
    expect(image.check().map(({ code }) => code)).toEqual(codes);
    expect(image.list()).toMatchObject([{ path: '/sparse', size: (last - 1) * K + 3 }]);
    expect(image.extents('/sparse').map(({ kind }) => kind)).toEqual(['hole', 'chunk']);
    expect([image.map(), [...image.dump()]]).not.toContain(undefined);
    image.close();
    await repairImage(path);
  }
});

it('lists all names of a much linked file only in the first finding', async () => {
  const links = times(40, (n) => header(400 + n, 'hardlink', 1, `${n}/`, { equivalent: 300 }));
  const { errors } = await inspect(imageOf([header(300, 'file', 1, 'f'), ...links]));
  expect(errors.map(({ paths }) => paths.length)).toEqual([41, ...times(39, () => 16)]);
});

it('rescues a bad name without replacing a file in lost+found', async () => {
  const path = saved(imageOf([header(300, 'file', 1, '..'), header(301, 'file', 2, 'obj300')]));
  await repairImage(path);
  expect(pathsOf(await inspect(path))).toEqual(['/lost+found', '/lost+found/obj300', '/lost+found/obj300.1']);
});

it("repairs an object whose parent has the summary's id", async () => {
  const { after } = await useEveryWay(imageOf([header(300, 'file', 0x10, 'f')]));
  expect(pathsOf(after)).toEqual(['/lost+found', '/lost+found/f']);
});

it('passes over xattr records with no name or no end to it', async () => {
  const xattrs = new Map(['a', 'b', 'c'].map((name) => [name, Buffer.from('v')]));
  const bytes = imageOf([header(300, 'file', 999, 'f', { xattrs })]);
  bytes.write('\0', 1056 + 512 + 4);
  bytes.write('bbb', 1056 + 512 + 7 + 4);
  const { after } = await useEveryWay(bytes);
  expect(after.entries.at(-1).xattrs).toEqual({ c: '76' });
});

it.each([
  ['yaffs1', { size: 128 * K }],
  ['yaffs2', { ...SMALL, size: 480 * K, summary: true, checkpoint: true }],
])('gets through %s cut short anywhere', async (type, options) => {
  const bytes = buildBytes(type, dir({ f: file(noise(20 * K)) }), options);
  for (const length of [500, 1056, 2000, 8448, 9504, 16_896, 17_000])
    expect(
      await useEveryWay(bytes.subarray(0, length)).then(
        ({ entries, codes }) => entries.length === 0 || codes.includes('missing-data'),
        (error) => error instanceof FlashfsError || error,
      ),
      `at ${length}`,
    ).toBe(true);
});

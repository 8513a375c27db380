import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { LIMITS } from '../../../src/formats/jffs2/layout.js';
import { editImage, repairImage, replayImage } from '../../../src/node/index.js';
import { buildBytes, flipped, inspect, saved, structuresOf } from '../../support/images.js';
import { dir, expectEntries, file, noise, sha256, variedTree } from '../../support/trees.js';
import { data, entry, folder, imageOf, subfolder, xattr, xref } from './nodes.js';

/** Repairs, and checks that nothing is left to repair. */
async function repaired(bytes) {
  const path = saved(bytes);
  const { findings } = await repairImage(path);
  const after = await inspect(path);
  // Neither other data nor a block that is marked bad may be touched.
  expect(
    after.problems.filter(({ code, message }) => code !== 'foreign-blocks' && !/marked bad/.test(message)),
  ).toEqual([]);
  return { findings, entries: after.entries, paths: after.entries.map((each) => each.path) };
}

describe('repair', () => {
  it.each([
    { eraseSize: 8192, size: 512 * 1024, summary: true },
    { eraseSize: 16_384, size: 512 * 1024, pageSize: 512, oobSize: 16 },
    { eraseSize: 32_768 },
  ])('keeps all that still reads, whatever the damage, in %j', async (options) => {
    const bytes = buildBytes('jffs2', variedTree(LIMITS), options);
    const structures = (await structuresOf(bytes)).filter(({ kind }) => kind !== 'cleanmarker');
    const random = new Random(3);
    for (let round = 0; round < 40; round++) {
      const damaged = Buffer.from(bytes);
      for (let hits = 1 + random.below(3); hits > 0; hits--) {
        const { offset, length } = random.pick(structures);
        const at = offset + random.below(length);
        if (round % 2) damaged[at] ^= 3;
        else damaged.fill(noise(9, round), at, Math.min(damaged.length, at + random.below(300) + 1));
      }
      const before = await inspect(damaged);
      const { entries } = await repaired(damaged);
      expectEntries(
        entries.filter(({ path }) => !path.startsWith('/lost+found')),
        before.entries,
        ['nlink'],
      );
    }
  });

  it('puts a directory that lost its name in /lost+found, with all in it', async () => {
    const bytes = buildBytes('jffs2', dir({ etc: dir({ a: file('precious') }), other: file('x') }));
    const { offset } = (await structuresOf(bytes)).find(({ fields }) => fields.name === 'etc');
    const { findings, entries } = await repaired(flipped(bytes, offset + 41));
    expect(entries).toMatchObject([
      { path: '/lost+found' },
      { path: '/lost+found/#2' },
      { path: '/lost+found/#2/a', sha256: sha256('precious') },
      { path: '/other' },
    ]);
    expect(findings).toMatchObject([
      { code: 'name-crc', repaired: true },
      { code: 'orphan', repaired: true },
      { code: 'rescued' },
    ]);
  });

  it('does not bring back a file that was deleted', async () => {
    const nodes = [data(2, 1, 0, 'secret', 6), entry(1, 1, 'gone', 2), entry(1, 2, 'gone', 0)];
    expect((await repaired(flipped(imageOf(nodes), 12 + 76 + 41))).paths).toEqual([]);
  });

  it('says which bytes are lost', async () => {
    const { findings, entries } = await repaired(
      imageOf([entry(1, 1, 'f', 2), data(2, 1, 0, 'bad', 9000, { compr: 6 }), data(2, 2, 8192, 'end', 9000)]),
    );
    expect(findings.at(-1)).toMatchObject({
      code: 'data-lost',
      paths: ['/f'],
      ranges: [
        { start: 0, end: 8192 },
        { start: 8195, end: 9000 },
      ],
    });
    expect(entries[0].size).toBe(8195);
  });

  it.each([
    ['a name that leads nowhere', [entry(1, 1, 'f', 2)], []],
    [
      'a name with a slash',
      [data(2, 1, 0, 'x', 1), entry(1, 1, '../f', 2)],
      ['/lost+found', '/lost+found/#2'],
    ],
    ['a cycle', [folder(2), subfolder(1, 1, 'd', 2), subfolder(2, 2, 'up', 1)], ['/d']],
    ['a wrong entry type', [folder(2), entry(1, 1, 'd', 2)], ['/d']],
    [
      'a directory without a node',
      [subfolder(1, 1, 'd', 2), entry(2, 1, 'f', 3), data(3, 1, 0, 'x', 1)],
      ['/d', '/d/f'],
    ],
    [
      'a symlink without a target',
      [entry(1, 1, 'l', 2, { dtype: 10 }), data(2, 1, 0, '', 0, { mode: 0o120777 })],
      [],
    ],
  ])('mends %s', async (_, nodes, paths) => {
    expect((await repaired(imageOf(nodes))).paths).toEqual(paths);
  });

  it('does not write to a sound image, and edits refuse a damaged one', async () => {
    const bytes = buildBytes('jffs2', dir({ f: file(noise(500)) }));
    const path = saved(bytes);
    expect((await repairImage(path)).findings).toEqual([]);
    expect(readFileSync(path).equals(bytes)).toBe(true);
    await expect(editImage(saved(flipped(bytes, 300)), () => undefined)).rejects.toThrow(/fsck --repair/);
  });
});

describe('replay', () => {
  const sound = [entry(1, 1, 'f', 2), data(2, 1, 0, 'old', 3)];
  const halfErased = imageOf(sound, [
    data(2, 1, 0, 'old', 3),
    Buffer.alloc(400, 0xff),
    data(2, 1, 0, 'old', 3),
  ]).fill(0xff, 4096, 4400);

  it.each([
    ['torn-write', imageOf([...sound, data(2, 2, 0, 'newer text', 10).subarray(0, 72)])],
    ['half-erased-block', halfErased],
    ['unlinked-inode', imageOf([...sound, data(3, 1, 0, '', 0)])],
    ['interrupted-rename', imageOf([...sound, folder(3), subfolder(1, 2, 'a', 3), subfolder(1, 3, 'b', 3)])],
  ])('settles a %s once and for all', async (kind, bytes) => {
    const path = saved(bytes);
    expect(await replayImage(path)).toMatchObject([{ kind }]);
    const after = await inspect(path);
    expect(after.findings).toEqual([]);
    expectEntries(after.entries, (await inspect(bytes)).entries);
    const settled = readFileSync(path);
    expect([await replayImage(path), readFileSync(path).equals(settled)]).toEqual([[], true]);
  });
});

it('removes an xattr together with the older value that Linux left unmarked', async () => {
  const path = saved(
    imageOf([
      entry(1, 1, 'f', 2),
      data(2, 1, 0, '', 0),
      xattr(1, 'user.k', 'old'),
      xref(2, 1, 2),
      xattr(2, 'user.k', 'new'),
      xref(2, 2, 4),
    ]),
  );
  await editImage(path, (image) => image.set('/f', { xattrs: { 'user.k': null } }));
  expect((await inspect(path)).entries[0].xattrs).toBeUndefined();
});

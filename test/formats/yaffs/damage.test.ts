import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { HEADER, LIMITS } from '../../../src/formats/yaffs/layout.js';
import { editImage, repairImage, replayImage } from '../../../src/node/index.js';
import { buildBytes, flipped, inspect, saved, structuresOf } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise, sha256, variedTree } from '../../support/trees.js';

const K = 1024;
const OPTIONS = { size: 1920 * K, eraseSize: 32 * K, tagsOffset: 2, dataEcc: 'hamming' };
const tree = dir({ etc: dir({ big: file(noise(50_000)), small: file('hello') }), z: file(noise(9000, 3)) });
const image = buildBytes('yaffs2', tree, OPTIONS);
const structures = await structuresOf(image);
const second = structures.find(({ path, fields }) => path === '/etc/big' && fields.chunk === 2).offset;
const TAGS = 2050;

it('corrects one flipped bit anywhere in the data or the tags', async () => {
  for (const at of [9, 2047, ...Array.from({ length: 16 }, (_, n) => TAGS + n), TAGS + 21]) {
    const { entries, codes } = await inspect(flipped(image, second + at));
    expectEntries(entries, manifestOf(tree));
    expect(codes).toEqual(['ecc-corrected']);
  }
});

it('names the file and bytes that two flipped bits touch', async () => {
  const place = { paths: ['/etc/big'], ranges: [{ start: 2048, end: 4096 }] };
  expect((await inspect(flipped(image, second + 9, 3))).errors).toMatchObject([
    { code: 'ecc-failed', offset: second, ...place },
  ]);
  expect((await inspect(flipped(image, second + TAGS + 12, 3))).errors).toMatchObject([
    { code: 'tags-ecc' },
    { code: 'missing-data', ...place },
  ]);
});

it('notices a dump that is cut short, and a block that starts erased', async () => {
  expect((await inspect(image.subarray(0, second))).codes).toContain('missing-data');
  expect((await inspect(Buffer.from(image).fill(0xff, 16 * 2112, 17 * 2112))).codes).toContain(
    'hidden-nodes',
  );
});

describe.each([
  ['yaffs2', { size: 2048 * K, eraseSize: 128 * K, tagsOffset: 2 }, 64 * 2112, 2048],
  ['yaffs1', { size: 512 * K }, 32 * 528, 512 + 5],
])('a bad-block mark in %s', (type, options, blockBytes, mark) => {
  const folders = dir(Object.fromEntries(Array.from({ length: 100 }, (_, n) => [`d${n}`, dir({})])));
  const sound = buildBytes(type, folders, options);

  it('is an error if it hides the only copy of some objects', async () => {
    const { errors } = await inspect(flipped(sound, blockBytes + mark, type === 'yaffs2' ? 1 : 3));
    expect(errors).toMatchObject([{ code: 'hidden-nodes', offset: blockBytes }]);
  });

  it('is no finding if the block was copied first', async () => {
    const retired = flipped(sound, blockBytes + mark, 0xff);
    retired.set(sound.subarray(blockBytes, 2 * blockBytes), 6 * blockBytes);
    const { findings, entries } = await inspect(retired);
    expect(findings).toEqual([]);
    expect(entries).toHaveLength(100);
  });
});

it('shows what has lost its header in lost+found, and a repair keeps it there', async () => {
  const headerOf = (name) => structures.find(({ fields }) => fields.name === name).offset;
  const path = saved(flipped(flipped(image, headerOf('etc'), 0x30), headerOf('z'), 0x30));
  const rescued = [
    { path: '/lost+found' },
    { path: '/lost+found/obj257' },
    { path: '/lost+found/obj257/big', sha256: sha256(noise(50_000)) },
    { path: '/lost+found/obj257/small' },
    { path: '/lost+found/obj260', sha256: sha256(noise(9000, 3)) },
  ];
  expect((await inspect(path)).entries).toMatchObject(rescued);
  await repairImage(path);
  expect(await inspect(path)).toMatchObject({ entries: rescued, findings: [] });
});

describe('a checkpoint', () => {
  const withCheckpoint = buildBytes('yaffs2', tree, { ...OPTIONS, checkpoint: true, summary: true });

  it('is erased by an edit unless a new one is asked for, and left alone by one that changes nothing', async () => {
    const path = saved(withCheckpoint);
    await editImage(path, () => undefined);
    expect(readFileSync(path).equals(withCheckpoint)).toBe(true);
    await editImage(path, (opened) => opened.remove('/z'));
    expect(await inspect(path)).toMatchObject({ info: { checkpoint: false }, findings: [] });
    await editImage(path, () => undefined, { checkpoint: true });
    expect(await inspect(path)).toMatchObject({ info: { checkpoint: true }, findings: [] });
    expect((await structuresOf(path)).filter(({ kind }) => kind === 'checkpoint-object')).toHaveLength(7);
  });

  it('is an error if the log has gone on without it', async () => {
    const path = saved(buildBytes('yaffs2', tree, { ...OPTIONS, summary: true }));
    await editImage(path, (opened) => opened.remove('/z'));
    const { offset } = (await structuresOf(withCheckpoint)).find(({ kind }) => kind === 'checkpoint');
    writeFileSync(
      path,
      readFileSync(path).fill(
        withCheckpoint.subarray(offset, offset + 16 * 2112),
        50 * 16 * 2112,
        51 * 16 * 2112,
      ),
    );
    expect((await inspect(path)).errors).toMatchObject([{ code: 'stale-checkpoint' }]);
    await repairImage(path);
    expect(await inspect(path)).toMatchObject({ info: { checkpoint: false }, findings: [] });
  });
});

it.each([
  ['yaffs2', { ...OPTIONS, summary: true }],
  ['yaffs2', {}],
  ['yaffs1', { size: 1024 * K }],
])('repairs %s with %j, and keeps all that still reads', async (type, options) => {
  const bytes = buildBytes(type, variedTree(LIMITS[type.at(-1)]), options);
  const pages = (await structuresOf(bytes)).filter(({ fields }) => fields.page % 16 > 1);
  const random = new Random(5);
  for (let round = 0; round < 15; round++) {
    const damaged = Buffer.from(bytes);
    for (let hits = 0; hits < 3; hits++) {
      const { offset, length } = random.pick(pages);
      damaged[
        offset + random.pick([random.below(8), random.below(length), length - 1 - random.below(length / 33)])
      ] ^= 0x18;
    }
    const path = saved(damaged);
    const before = await inspect(path);
    await repairImage(path);
    const after = await inspect(path);
    expect(after.problems, `round ${round}`).toEqual([]);
    expectEntries(after.entries, before.entries);
  }
});

it('gives a deletion record a higher number than what it cancels, where the block size is unknown', async () => {
  const path = saved(buildBytes('yaffs2', tree));
  await editImage(path, (opened) => opened.writeFile('/more', noise(300_000)));
  await editImage(path, (opened) => opened.remove('/z'));
  const records = await structuresOf(path);
  const deletion = records.findLast(({ state }) => state === 'unlinked');
  expect(deletion.fields).toMatchObject({ shrink: true, sequence: 0x2000 });
  expect(deletion.fields.page % 256).toBe(0);
  expect((await inspect(path)).entries.map((entry) => entry.path)).toEqual([
    '/etc',
    '/etc/big',
    '/etc/small',
    '/more',
  ]);
});

it('zeroes the erased end that an image tool leaves in a last chunk, before the file grows over it', async () => {
  const bytes = buildBytes('yaffs2', dir({ f: file('abc') }));
  const path = saved(bytes.fill(0xff, 2 * 2112 + 3, 2 * 2112 + 2048));
  await editImage(path, (opened) => opened.set('/f', { length: 5000 }));
  expect((await inspect(path)).entries[0].sha256).toBe(sha256(Buffer.concat([Buffer.from('abc')], 5000)));
});

it('drops, in a replay, the links of a file that a cut rename has replaced', async () => {
  const linked = file('old');
  const bytes = buildBytes('yaffs2', dir({ a: linked, b: file('new'), c: linked }), { size: 1024 * K });
  const records = await structuresOf(bytes);
  const [a, b] = ['a', 'b'].map((name) => records.find(({ fields }) => fields.name === name));
  HEADER.write(bytes, 'little', { shadows: a.fields.object }, b.offset);
  const path = saved(bytes);
  expect(await inspect(path)).toMatchObject({
    errors: [],
    codes: expect.arrayContaining(['dangling-entry']),
  });
  await replayImage(path);
  expect(await inspect(path)).toMatchObject({ entries: [{ path: '/b' }], findings: [] });
});

it('marks, in a replay, the second of two YAFFS1 copies of a page', async () => {
  const bytes = Buffer.from(buildBytes('yaffs1', dir({ f: file('abc') }), { size: 128 * K }));
  const { offset, length } = (await structuresOf(bytes)).find(({ kind }) => kind === 'data');
  bytes.copy(bytes, offset + length, offset, offset + length);
  const path = saved(bytes);
  expect(await replayImage(path)).toMatchObject([{ kind: 'torn-write', paths: ['/f'] }]);
  expect(readFileSync(path)[offset + length + 516]).toBe(0);
  expect((await inspect(path)).findings).toEqual([]);
});

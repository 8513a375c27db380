import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { editImage, repairImage, replayImage } from '../../../src/node/index.js';
import { flipped, inspect, saved, structuresOf } from '../../support/images.js';
import { BLOCK, device, erased, node, root, sample, texts } from './nodes.js';

/** The files once it is repaired, which must leave nothing to report. */
async function repaired(bytes) {
  const path = saved(bytes);
  const { findings } = await repairImage(path);
  expect(findings.filter((finding) => !finding.repaired)).toEqual([]);
  expect((await inspect(path)).findings).toEqual([]);
  return texts(path);
}

const first = node(2, 1, { name: 'f', data: 'aaaa' });
const second = node(2, 2, { name: 'f', offset: 4, data: 'bbbb' });
const third = node(2, 3, { name: 'f', offset: 8, data: 'cccc' });

describe('damaged jffs', () => {
  it.each([
    [0, ['garbage', 'missing-data']],
    [20, ['header-checksum', 'missing-data']],
    [60, ['name-checksum']],
    [65, ['data-checksum']],
  ])('reports a flip at byte %i of a node as %j, and keeps the rest', async (at, expected) => {
    const image = device([root(), first, flipped(second, at), third]);
    const { codes, errors } = await inspect(image);
    expect([codes, errors.at(-1).paths]).toEqual([expected, ['/f']]);
    await expect(editImage(saved(image), () => undefined)).rejects.toMatchObject({ code: 'corrupt' });
    expect(await repaired(image)).toEqual({ '/f': 'aaaa\0\0\0\0cccc' });
  });

  it('names the bytes that are lost', async () => {
    const { findings } = await repairImage(saved(device([root(), first, flipped(second, 65), third])));
    expect(findings.at(-1)).toMatchObject({
      code: 'data-lost',
      paths: ['/f'],
      ranges: [{ start: 4, end: 8 }],
    });
  });

  const directory = (ino, pino) => node(ino, 1, { name: `d${ino}`, pino, mode: 0o40755 });
  const child = (pino, name = 'g') => node(3, 1, { name, pino, data: 'x' });
  it.each([
    ['orphan', [child(9)], '/lost+found/#3'],
    ['orphan', [child(2)], '/lost+found/#3'],
    ['orphan', [directory(4, 5), directory(5, 4), child(4)], '/lost+found/#4/g'],
    ['bad-name', [child(1, 'a/b')], '/lost+found/#3'],
    ['bad-inode', [node(3, 1, { name: 'g', mode: 0o644, data: 'x' })], '/g'],
    ['split-log', [erased(3 * BLOCK - 128), child(1)], '/g'],
  ])('mends %s', async (code, parts, path) => {
    const image = device([root(), first, ...parts]);
    expect((await inspect(image)).errors.map((error) => error.code)).toEqual([code]);
    expect(await repaired(image)).toEqual({ '/f': 'aaaa', [path]: 'x' });
  });

  it('warns of zeros in mid-log, and clears them away', async () => {
    const filler = [3, 4, 5, 6, 7].map((ino) => node(ino, 1, { flags: 0x80, data: Buffer.alloc(8000, 1) }));
    const image = device([root(), first, ...filler, Buffer.alloc(second.length)]);
    expect((await inspect(image)).codes).toEqual(['zeroed-nodes']);
    expect(await repaired(image)).toEqual({ '/f': 'aaaa' });
  });

  it('keeps both files of one name', async () => {
    const image = device([root(), first, child(1, 'f')]);
    expect((await inspect(image)).codes).toEqual(['duplicate-name']);
    expect(await repaired(image)).toEqual({ '/f': 'x', '/lost+found/#2': 'aaaa' });
  });

  it('mends an image that ends inside a node', async () => {
    const image = Buffer.concat([root(), first, second.subarray(0, 66)]);
    expect((await inspect(image)).codes).toEqual(['truncated-image']);
    expect(await repaired(image)).toEqual({ '/f': 'aaaa' });
  });

  it('refuses to repair what a wrong erase size or a second file system could explain', async () => {
    await expect(repairImage(saved(sample('mkfs-big-endian').bytes()), { eraseSize: 4096 })).rejects.toThrow(
      '--erase-size',
    );
    await expect(repairImage(saved(device([root(), first, first])))).rejects.toThrow('two file systems');
  });

  it('never shows another tree after a flipped bit without saying so', async () => {
    const bytes = sample('linux-wrapped').bytes();
    const { entries } = await inspect(bytes);
    const random = new Random(1);
    for (const { offset, length } of (await structuresOf(bytes)).filter(({ live }) => live)) {
      const at = offset + random.below(random.pick([60, length]));
      const found = await inspect(flipped(bytes, at, 1 << random.below(8)));
      if (found.problems.length === 0) expect(found.entries, `byte ${at}`).toEqual(entries);
    }
  });
});

describe('jffs after a power cut', () => {
  it.each([2, 30, 60, 66])('settles a write that stopped after %i bytes', async (done) => {
    const path = saved(device([root(), first, second.subarray(0, done)]));
    const { errors, info } = await inspect(path);
    expect([errors, info.needsReplay]).toEqual([[], true]);
    expect((await replayImage(path)).map(({ kind }) => kind)).toEqual(['torn-write']);
    expect([(await inspect(path)).findings, await texts(path)]).toEqual([[], { '/f': 'aaaa' }]);
  });

  it('knows a torn write that Linux has written after', async () => {
    const image = device([root(), first, second.subarray(0, 66), erased(2), second, third]);
    expect((await inspect(image)).findings).toMatchObject([{ code: 'torn-write', severity: 'note' }]);
  });

  it.each([
    ['start', 0, 2048],
    ['end', BLOCK - 2048, BLOCK],
  ])('finishes an erase that cleared only the %s of its block', async (_, from, to) => {
    const dead = [1, 2, 3].map((version) =>
      node(3, version, { name: 'g', rsize: 8000, data: 'z'.repeat(8000) }),
    );
    const log = [
      erased(BLOCK),
      ...dead,
      node(3, 4, { flags: 0x80 }),
      node(1, 2, { pino: 0, mode: 0o40755 }),
      first,
    ];
    const path = saved(device(log).fill(0xff, BLOCK + from, BLOCK + to));
    expect((await inspect(path)).codes).toContain('half-erased-block');
    await replayImage(path);
    expect([(await inspect(path)).findings, await texts(path)]).toEqual([[], { '/f': 'aaaa' }]);
    expect(
      readFileSync(path)
        .subarray(BLOCK, 2 * BLOCK)
        .equals(erased(BLOCK)),
    ).toBe(true);
  });

  it('gives a new file a number that no unfinished rename has condemned', async () => {
    const path = saved(device([root(), first, node(2, 2, { name: 'f', flags: 0x40, data: [3, 0, 0, 0] })]));
    await editImage(path, (image) => image.writeFile('/new', 'kept'));
    expect([(await inspect(path)).findings, await texts(path)]).toEqual([
      [],
      { '/f': 'aaaa', '/new': 'kept' },
    ]);
  });
});

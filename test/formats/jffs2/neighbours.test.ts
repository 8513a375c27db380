import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { editImage, repairImage } from '../../../src/node/index.js';
import { buildBytes, flipped, inspect, saved } from '../../support/images.js';
import { dir, file, noise, prose } from '../../support/trees.js';
import { data, entry, imageOf } from './nodes.js';

const K = 1024;
const partition = (tree) => buildBytes('jffs2', dir(tree), { size: 40 * K, eraseSize: 8 * K });
const first = partition({ a: file(prose(900)) });
const second = partition({ b: file(prose(700, 2)) });
const named = (name, ino, version) => [entry(1, version, name, ino), data(ino, 1, 0, name, name.length)];

async function expectUntouched(bytes, repairOptions) {
  const path = saved(bytes);
  await expect(repairImage(path, { ...repairOptions, length: bytes.length })).rejects.toThrow(
    /--offset and --length/,
  );
  const refusal = await editImage(path, (image) => image.gc(), { length: bytes.length }).catch(
    (error) => error.message,
  );
  expect(refusal).toMatch(/--offset and --length/);
  expect(refusal).not.toMatch(/--repair(?! --erase-foreign-blocks)/);
  expect(readFileSync(path).equals(bytes)).toBe(true);
}

describe('two partitions that are opened as one are neither repaired nor edited', () => {
  it.each([
    ['when they touch', [first, second]],
    ['when they are identical', [first, first]],
    ['with a kernel between them', [first, noise(16 * K), second]],
    ['when only their root entries collide', [imageOf(named('a', 2, 5)), imageOf(named('b', 9, 5))]],
    [
      'when only attributes differ',
      [imageOf(named('a', 2, 1)), imageOf([entry(1, 2, 'a', 2), data(2, 1, 0, 'a', 1, { ctime: 7 })])],
    ],
    [
      'when one is a later state of the other',
      [imageOf(named('a', 2, 1)), imageOf([...named('a', 2, 1), ...named('b', 3, 2)])],
    ],
  ])('%s', async (_, parts) => {
    const bytes = Buffer.concat(parts);
    expect((await inspect(bytes, { length: bytes.length })).errors.map(({ code }) => code)).toContain(
      'two-file-systems',
    );
    await expectUntouched(bytes, { eraseForeignBlocks: true });
  });

  it('when the second is empty, and the data between starts erased', () => {
    const calibration = Buffer.alloc(8 * K, 0xff).fill(noise(6 * K), K, 7 * K);
    return expectUntouched(Buffer.concat([first, calibration, imageOf()]));
  });
});

it('reports a version conflict only where two nodes of one version differ in content', async () => {
  const codesOf = async (...parts) => (await inspect(Buffer.concat(parts), { length: 80 * K })).codes;
  expect(await codesOf(first, second)).toContain('version-conflict');
  expect(await codesOf(first, first)).toEqual(['two-file-systems']);
});

it('takes the tail that mkfs.jffs2 --incremental writes for part of the same file system', async () => {
  expect((await inspect(imageOf(named('a', 2, 0), named('b', 3, 0)))).findings).toEqual([]);
});

it('erases a block that holds no node only when told that it may, and says that its data is lost', async () => {
  const bytes = imageOf(named('a', 2, 1), [], named('b', 3, 2)).fill(noise(4 * K), 4 * K, 8 * K);
  await expectUntouched(bytes);
  const path = saved(bytes);
  const { findings } = await repairImage(path, { eraseForeignBlocks: true });
  expect(findings.map(({ code }) => code)).toEqual(['foreign-blocks', 'garbage', 'data-lost']);
  expect(await inspect(path)).toMatchObject({ findings: [], entries: [{ path: '/a' }, { path: '/b' }] });
});

it.each([
  ['a MAC address', K, Buffer.from('02a1b2c3d4e5', 'hex')],
  ['calibration data', 512, noise(2 * K)],
  ['data at its very end', 3 * K, noise(K)],
])('does not take %s in a block that starts erased for an interrupted erase', async (_, at, foreign) => {
  const bytes = imageOf(named('a', 2, 1), [], named('b', 3, 2)).fill(0xff, 4 * K, 8 * K);
  bytes.set(foreign, 4 * K + at);
  await expectUntouched(bytes);
  const path = saved(bytes);
  const { findings } = await repairImage(path, { eraseForeignBlocks: true });
  expect(findings.map(({ code }) => code)).toEqual(['foreign-blocks', 'data-lost']);
  expect((await inspect(path)).findings).toEqual([]);
});

it('takes a stray bit in an erased block for an interrupted erase', async () => {
  const bytes = imageOf(named('a', 2, 1), [], named('b', 3, 2)).fill(0xff, 4 * K, 8 * K);
  expect((await inspect(flipped(bytes, 6 * K))).codes).toEqual(['half-erased-block']);
});

it.each([
  ['a file without nodes', imageOf([entry(1, 1, 'f', 2)])],
  [
    'a write that older data shows through',
    flipped(imageOf([...named('f', 2, 1)], [data(2, 2, 0, 'g', 1), entry(1, 2, 'x', 0)]), 4 * K + 12 + 68),
  ],
])('says that %s is lost', async (_, bytes) => {
  const { findings } = await repairImage(saved(bytes));
  expect(findings.filter(({ code }) => code === 'data-lost')).toMatchObject([{ paths: ['/f'] }]);
});

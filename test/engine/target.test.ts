// Whether an image will work on a given flash.
import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { openImage } from '../../src/node/index.js';
import { flashfs, scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const [K, M] = [1 << 10, 1 << 20];
const tree = dir({ data: file(noise(700 * K)) });
const NAND = { eraseSize: 128 * K, pageSize: 2 * K };

it.each([
  ['jffs2', {}, { size: 2 * M, eraseSize: 64 * K }, []],
  ['jffs2', NAND, { size: 2 * M, ...NAND, badBlocks: [1, 2] }, []],
  ['jffs2', { ...NAND, oobSize: 64, size: 2 * M, badBlocks: [3] }, { size: 2 * M, badBlocks: [3] }, []],
  ['jffs2', { eraseSize: 128 * K }, { size: 2 * M, eraseSize: 64 * K }, ['error erase-size']],
  ['jffs2', {}, { size: 2 * M, eraseSize: 128 * K }, ['error erase-size']],
  ['jffs2', { eraseSize: 128 * K }, { size: 2 * M, ...NAND }, ['error clean-markers']],
  ['jffs2', { nand: true, eraseSize: 64 * K }, { size: 2 * M, eraseSize: 64 * K }, ['warning clean-markers']],
  ['jffs2', {}, { kernelPageSize: 2 * K }, ['error page-size']],
  ['jffs2', {}, { size: 2 * M, endian: 'big' }, ['error geometry']],
  ['jffs2', {}, { size: 832 * K }, ['error reserve']],
  ['jffs2', {}, { size: 640 * K }, ['error too-small']],
  ['jffs2', { ...NAND, size: 2 * M }, { size: 2 * M, ...NAND, badBlocks: [5] }, ['error too-small']],
  ['yaffs2', {}, { size: 2 * M, ...NAND, oobSize: 64 }, []],
  ['yaffs2', {}, { size: 4 * M, pageSize: 4 * K, oobSize: 128 }, ['error geometry', 'error geometry']],
  ['yaffs2', {}, { size: 1280 * K }, ['error reserve']],
  ['yaffs2', {}, { size: 1536 * K, badBlocks: [0, 1] }, ['error reserve']],
  ['jffs', {}, { size: 2 * M, eraseSize: 64 * K }, []],
  ['jffs', {}, { size: 2 * M, eraseSize: 16 * K }, ['error erase-size']],
  ['jffs', {}, { size: 832 * K }, ['error reserve']],
  ['ext3', { size: 8 * M }, { size: 7 * M }, ['error too-small']],
  ['f2fs', { size: 64 * M }, { size: 65 * M }, ['note unused']],
])('%s built with %j on %j: %j', async (type, options, target, expected) => {
  const image = await openImage(buildBytes(type, tree, options));
  expect(
    image.check(target).map(({ severity, code }) => `${severity} ${code.replace('target-', '')}`),
  ).toEqual(expected);
  image.close();
});

it('takes the geometry options as the target, and not as hints, once a size is given', () => {
  const at = scratch();
  writeFileSync(at('image'), buildBytes('jffs2', tree, { eraseSize: 128 * K }));
  const { status, json } = flashfs(['fsck', '--json', '--size', '2M', '--erase-size', '64k', at('image')]);
  expect([status, json()[0].findings]).toMatchObject([4, [{ code: 'target-erase-size' }]]);
});

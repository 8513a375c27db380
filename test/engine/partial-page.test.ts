import { expect, it } from 'vitest';
import { buildBytes, inspect } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const STRIDE = 2048 + 64;
const BLOCK = 64 * 2048;

it.each(['jffs2', 'yaffs2'])('warns of a raw %s dump that ends inside a page', async (type) => {
  const options = { ecc: 'bch4', eraseSize: BLOCK, size: 8 * BLOCK };
  const image = buildBytes(type, dir({ a: file(noise(20_000)) }), options);
  const { findings } = await inspect(image.subarray(0, 300 * STRIDE + 77));
  expect(findings).toMatchObject([{ code: 'partial-page', severity: 'warning', offset: 300 * STRIDE }]);
  expect((await inspect(image.subarray(0, 300 * STRIDE))).codes).toEqual([]);
});

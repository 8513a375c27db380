// Images made to exhaust time, memory or the stack.
import { expect, it } from 'vitest';
import { openImage, repairImage } from '../../../src/node/index.js';
import { saved } from '../../support/images.js';
import { many, survives } from '../jffs2/survives.js';
import { device, node, root } from './nodes.js';

const FAR = 2 ** 32 - 16;
const folder = (ino, pino) => node(ino, 1, { pino, name: 'd', mode: 0o40755 });

it('survives directories that hold each other', async () => {
  const past = [node(4, 1, { pino: 3, name: 'f', data: 'x' }), node(4, 2, { pino: 3, flags: 0x80 })];
  expect(await survives(device([root(), folder(2, 3), folder(3, 2), ...past]))).toHaveLength(3);
});

it('survives deep nesting', async () => {
  const nodes = many(500, (n) => folder(n + 2, n + 1));
  expect(await survives(device([root(), ...nodes, folder(5000, 4000)], 24))).toHaveLength(502);
});

it('cuts a file that ends past 4 GiB', async () => {
  const bytes = device([root(), node(2, 1, { name: 'f', offset: FAR, data: 'x'.repeat(99) })]);
  const { findings } = await repairImage(saved(bytes));
  expect(findings).toMatchObject([{ code: 'bad-inode', repaired: true }]);
});

it('hashes no gigabytes of holes for old versions', async () => {
  const sparse = (ino) => [
    node(ino, 1, { name: `${ino}`, offset: FAR, data: 'x' }),
    node(ino, 2, { offset: 1, rsize: FAR }),
  ];
  const image = await openImage(device([root(), ...many(10, (n) => sparse(n + 2))]));
  expect(image.history().map(({ state }) => state)).toEqual(many(10, () => 'current'));
  expect(image.findings().map(({ code }) => code)).toContain('history-thinned');
});

it('refuses to write out gigabytes of holes, which a file with an insertion would need', async () => {
  const nodes = [node(2, 1, { name: 'f', offset: FAR, data: 'x' }), node(2, 2, { data: 'y' })];
  const image = Buffer.concat([root(), ...nodes, Buffer.from('some garbage'), node(3, 1, { name: 'g' })]);
  await expect(repairImage(saved(image))).rejects.toMatchObject({ code: 'limit' });
});

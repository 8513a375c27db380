import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { editImage, repairImage } from '../../../src/node/index.js';
import { buildBytes, inspect, saved, structuresOf } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise } from '../../support/trees.js';

const K = 1024;
const CHIP = { size: 128 * K, eraseSize: 8 * K };
const tree = dir({ a: file(noise(20 * K)), b: file(noise(9 * K, 2)) });

it('does not repair a used log and the build that follows it as one', async () => {
  const used = saved(buildBytes('jffs', tree, CHIP));
  await editImage(used, (image) => {
    for (let round = 0; round < 3; round++) image.writeFile('/a', noise(20 * K, round + 3));
    image.gc();
  });
  const dump = Buffer.concat([readFileSync(used), buildBytes('jffs', dir({ etc: dir() }), CHIP)]);
  const path = saved(dump);
  await expect(repairImage(path, { eraseForeignBlocks: true })).rejects.toThrow(/(two|2).file.systems/);
  expect(readFileSync(path).equals(dump)).toBe(true);
});

it('erases blocks of other data only when told to, and says that they are lost', async () => {
  const bytes = buildBytes('jffs', tree, CHIP);
  const { offset } = (await structuresOf(bytes))[3];
  const path = saved(Buffer.concat([bytes.subarray(0, offset), noise(16 * K, 5), bytes.subarray(offset)]));
  await expect(repairImage(path)).rejects.toThrow('--erase-foreign-blocks');
  const { findings } = await repairImage(path, { eraseForeignBlocks: true });
  expect(findings.map(({ code }) => code)).toContain('data-lost');
  const { entries, problems } = await inspect(path);
  expectEntries(entries, manifestOf(tree));
  expect(problems).toEqual([]);
});

it.each([0xff, 0])(
  'keeps the length of an image padded with %i to no whole number of blocks',
  async (fill) => {
    const padded = Buffer.alloc(50_000, fill);
    padded.set(buildBytes('jffs', tree, { eraseSize: 8 * K }));
    const path = saved(padded);
    await expect(editImage(path, (image) => image.writeFile('/c', noise(30 * K)))).rejects.toThrow(/padded/);
    await editImage(path, (image) => image.writeFile('/a', noise(30 * K)));
    expect(readFileSync(path).length).toBe(padded.length);
    expect((await inspect(path)).problems).toEqual([]);
  },
);

it('takes zeros that pad an image to whole blocks as free space', async () => {
  const path = saved(Buffer.concat([buildBytes('jffs', tree, { eraseSize: 8 * K })], 512 * K));
  await editImage(path, (image) => image.writeFile('/c', noise(30 * K)));
  expect(readFileSync(path).length).toBe(512 * K);
  const { entries, problems } = await inspect(path);
  expect(problems).toEqual([]);
  expect(entries).toContainEqual(expect.objectContaining({ path: '/c', size: 30 * K }));
});

it.each([50_000, 128 * K])('reads an image that is padded with zeros to %i bytes', async (size) => {
  const { entries, errors } = await inspect(
    Buffer.concat([buildBytes('jffs', tree, { eraseSize: 8 * K })], size),
  );
  expectEntries(entries, manifestOf(tree));
  expect(errors).toEqual([]);
});

it('offers for a rebuild only the erase size that the nodes prove', async () => {
  const { info } = await inspect(
    buildBytes('jffs', dir({ a: file('a') }), { size: 512 * K, eraseSize: 4 * K }),
  );
  expect(info).toMatchObject({
    eraseSizeSource: 'assumed',
    mkfs: expect.stringMatching(/--erase-size (4k|4096)/i),
  });
});

import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { editImage, openImage } from '../../src/node/index.js';
import { flashfs, scratch } from '../support/cli.js';
import { TRIALS } from '../support/device.js';
import { buildBytes } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const MARK = Buffer.from('only the kept file has this');
const tree = dir({
  gone: file(noise(70_000, 1)),
  kept: file(Buffer.concat([noise(100, 3), MARK, noise(40_000, 2)])),
});

it.each(TRIALS)(
  'accounts for every byte of $title, and finds the blocks of a file',
  async ({ format, options }) => {
    const at = scratch();
    const bytes = buildBytes(format.name, tree, options);
    writeFileSync(at('image'), bytes);
    await editImage(at('image'), (image) => image.remove('/gone'));
    const image = await openImage(at('image'));
    const [{ blocks, files, stride }, { badBlocks }] = [image.map(), image.info()];
    image.close();
    const total = (share) => blocks.reduce((sum, block) => sum + block[share], 0);
    expect(total('live') + total('dirty') + total('free') + total('bad')).toBe(options.size);
    expect(blocks.flatMap(({ bad }, index) => (bad > 0 ? index : []))).toEqual(badBlocks);
    expect(blocks.some(({ age }) => age === 0)).toBe(true);
    const home = Math.floor(bytes.indexOf(MARK) / stride);
    expect(files).toMatchObject([{ path: '/kept' }]);
    expect(files[0].blocks.some(({ start, end }) => home >= start && home < end)).toBe(true);
    expect(blocks[home].live).toBeGreaterThan(0);
  },
);

it('draws a row for each block in use, and one for a run of free ones', () => {
  const at = scratch();
  writeFileSync(
    at('image'),
    buildBytes('yaffs2', tree, { size: 2 << 20, eraseSize: 1 << 16, badBlocks: [1] }),
  );
  expect(
    flashfs(['map', at('image')])
      .stdout.trimEnd()
      .split('\n')
      .slice(1),
  ).toEqual([
    expect.stringMatching(/^ +0 █+▒? used, age 2$/),
    expect.stringMatching(/^ +1 X{40} bad$/),
    expect.stringMatching(/^ +2 █+·+ used, age 1$/),
    expect.stringMatching(/^ +3 █·+ used, age 0$/),
    expect.stringMatching(/^4-31 ·{40} free$/),
  ]);
});

import { describe, expect, it } from 'vitest';
import { assembleChip } from '../../../src/node/index.js';
import { buildBytes, flipped, inspect } from '../../support/images.js';
import { dir, file, noise, sha256 } from '../../support/trees.js';

const PAGE = 2048;
const STRIDE = PAGE + 64;
const BLOCK = 64 * PAGE;
const CONTENT = noise(140_000);
const TREE = dir({ a: file(CONTENT) });

describe('the block size of a YAFFS2 dump', () => {
  it.each(['hamming', 'bch4'])(
    'agrees with a bad block between the only two in use, with %s',
    async (ecc) => {
      const data = buildBytes('yaffs2', TREE, { ecc, eraseSize: BLOCK });
      const options = { mtdparts: 'nand:-(data)', size: 8 * BLOCK, ecc, eraseSize: BLOCK };
      let chip;
      const keep = (bytes) => {
        chip = Buffer.from(bytes);
      };
      await assembleChip(keep, { ...options, badBlocks: [1], parts: { data } });
      const seen = await inspect(chip);
      expect(seen.codes).toEqual([]);
      expect(seen.info.geometry.eraseSize).toBe(BLOCK);
    },
  );

  it.each([
    ['a flipped bit', 0x01],
    ['a mark that the first block runs across', 0xff],
  ])('is not halved by %s', async (_, bits) => {
    const image = buildBytes('yaffs2', TREE, { eraseSize: BLOCK, size: 8 * BLOCK });
    const seen = await inspect(flipped(image, 96 * STRIDE + PAGE, bits));
    expect(seen.info.geometry.eraseSize).toBe(BLOCK);
  });
});

it('finds the code of an unknown controller whose tags lie between its sectors', async () => {
  const steps = [
    { covers: '0+1024', code: '1024+21' },
    { covers: '1056+1024', code: '2080+21' },
  ];
  const ecc = {
    pageSize: PAGE,
    oobSize: 64,
    data: '0+1024, 1056+1024',
    free: '1046+10, 2101+11',
    badMark: '1045+1',
    ecc: { type: 'bch', m: 14, t: 12, polynomial: '0x4443', mask: 'none', steps },
  };
  const image = buildBytes('yaffs2', TREE, { ecc, tagsEcc: false, eraseSize: BLOCK, size: 8 * BLOCK });
  const seen = await inspect(flipped(image, 3 * STRIDE + 1500, 0x07));
  expect(seen.codes).toEqual(['ecc-corrected']);
  expect(seen.entries.find(({ path }) => path === '/a').sha256).toBe(sha256(CONTENT));
});

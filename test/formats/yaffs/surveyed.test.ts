import { describe, expect, it, vi } from 'vitest';
import { NandFlash } from '../../../src/mtd/chip/nand.js';
import { buildBytes, flipped, inspect, saved } from '../../support/images.js';
import { dir, file, noise, symlink } from '../../support/trees.js';

const PAGE = 2048;
const STRIDE = PAGE + 64;
const TREE = dir({ a: file(noise(200_000)), b: file(noise(300_000, 2)), c: symlink('a') });
/** The root's header and that of `a` come first, and then 98 pages of data. */
const HEADER_OF_B = 100 * STRIDE;

describe('a mount that takes what detection has read from a file', () => {
  const options = { eraseSize: 64 * PAGE, tagsOffset: 2, dataEcc: 'hamming' };
  const image = buildBytes('yaffs2', TREE, options);

  it('reads only the last block again', async () => {
    const passes = vi.spyOn(NandFlash.prototype, 'isErased');
    await inspect(saved(image));
    expect(passes.mock.calls).toEqual([[3]]);
  });

  it.each([
    ['no damage', image],
    ['a flip in a header', flipped(image, HEADER_OF_B + 10)],
    ['two flips in a header', flipped(image, HEADER_OF_B + 10, 3)],
    ['two flips in data', flipped(image, 70 * STRIDE, 3)],
    ['a flip in tags', flipped(image, 70 * STRIDE + PAGE + 6)],
    ['two flips in tags', flipped(image, 70 * STRIDE + PAGE + 6, 3)],
    ['a bad-block mark', flipped(image, 65 * STRIDE + PAGE, 0xff)],
    ['a mark on a last page', flipped(image, 127 * STRIDE + PAGE, 0xff)],
    ['other data before it', Buffer.concat([noise(64 * STRIDE, 3), image])],
    ['a header before it', Buffer.concat([noise(100, 3), image])],
  ])('sees the same as one of bytes in memory, with %s', async (_, bytes) => {
    const { entries, findings } = await inspect(bytes);
    expect(entries.length).toBeGreaterThan(0);
    expect(await inspect(saved(bytes))).toMatchObject({ entries, findings });
  });
});

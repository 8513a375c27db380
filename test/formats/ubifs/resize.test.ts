import { describe, expect, it } from 'vitest';
import { editImage, resizeImage } from '../../../src/engine/index.js';
import { buildBytes } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';
import { blockOf, GEOMETRY, SOUND, smashed, treeOf } from './damage.js';
import { LEB_SIZE, mountBytes } from './samples.js';

async function resized(bytes, size) {
  const result = Buffer.from((await resizeImage(bytes, size)).bytes);
  const volume = mountBytes(result);
  expect(volume.check()).toEqual([]);
  expect(volume.mounted.storedSb.lebCnt * LEB_SIZE).toBe(result.length);
  expect(treeOf(result)).toEqual(treeOf(bytes));
  return result;
}

describe('resizing a UBIFS', () => {
  it('grows past the greatest LEB count, as far as the LPT area allows', async () => {
    expect((await resized(SOUND, 100 * LEB_SIZE + 1)).length).toBe(100 * LEB_SIZE);
    await expect(resizeImage(SOUND, 50_000 * LEB_SIZE)).rejects.toThrow(/room for at most \d+ LEBs/);
  });

  it('moves the nodes that lie beyond the new end, and leaves room to write', async () => {
    const tree = dir({ a: file(noise(400_000)), b: file(noise(50_000)) });
    const full = buildBytes('ubifs', tree, { ...GEOMETRY, size: 64 * LEB_SIZE });
    const { bytes } = await editImage(full, (image) => image.remove('/a'));
    const small = await resized(bytes, 'min');
    expect(small.length).toBeLessThan(30 * LEB_SIZE);
    await expect(resizeImage(bytes, small.length - LEB_SIZE)).rejects.toThrow('too small');
    const written = await editImage(small, (image) => image.writeFile('/c', noise(4000)));
    expect(written.bytes.length).toBe(small.length);
  });

  it('cuts a journal that would be larger than the main area', async () => {
    const large = buildBytes('ubifs', dir(), { ...GEOMETRY, journalSize: 40 * LEB_SIZE });
    expect(mountBytes(await resized(large, 30 * LEB_SIZE)).fs.sb.maxBudBytes).toBe(4 * LEB_SIZE);
  });

  it('refuses damage that only a full check finds', async () => {
    const damaged = smashed(SOUND, blockOf('etc/noise', 1));
    await expect(resizeImage(damaged, 60 * LEB_SIZE)).rejects.toThrow('fsck --repair');
  });
});

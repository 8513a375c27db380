import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { editImage, repairImage, replayImage } from '../../src/index.js';
import { flashfs, PROJECT, scratch } from '../support/cli.js';

// mke2fs -t ext4 -O fast_commit; Linux 6.1 then synced /committed, fsynced three more files and lost power.
const IMAGE = join(PROJECT, 'test/ext/fast-commit.img.gz');

it('reads up to the last full commit, and names the fast commits after it', () => {
  expect(flashfs(['cat', IMAGE, '/committed'])).toMatchObject({
    status: 3,
    stdout: 'old\n',
    stderr: expect.stringContaining('3 blocks of fast commits'),
  });
});

it.each([
  ['replay', replayImage],
  ['repair', repairImage],
  ['edit', (path) => editImage(path, (image) => image.mkdir('/new'))],
])('refuses to %s while fast commits are pending', async (_, change) => {
  const [at, bytes] = [scratch(), gunzipSync(readFileSync(IMAGE))];
  writeFileSync(at('image'), bytes);
  await expect(change(at('image'))).rejects.toThrow('fast commits');
  expect(readFileSync(at('image')).equals(bytes)).toBe(true);
});

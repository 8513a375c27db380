import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { ext4 } from '../../../src/formats/ext/format.js';
import { editImage, openImage, repairImage, replayImage } from '../../../src/node/index.js';
import { flashfs, PROJECT, scratch } from '../../support/cli.js';
import { Device } from '../../support/device.js';

// mke2fs -t ext4 -O fast_commit; Linux 6.1 then synced /committed, fsynced three more files and lost power.
const IMAGE = join(PROJECT, 'test/formats/ext/fast-commit.img.gz');

it('reads up to the last full commit, and names the fast commits after it', () => {
  expect(flashfs(['cat', IMAGE, '/committed'])).toMatchObject({
    status: 3,
    stdout: 'old\n',
    stderr: expect.stringContaining('3 blocks of fast commits'),
  });
});

it('lists what each fast commit would do', async () => {
  const image = await openImage(IMAGE);
  const steps = image.pending().map(({ kind, message }) => `${kind}: ${message}`);
  image.close();
  expect(steps.slice(1)).toEqual(
    ['/first', '/fsynced', '/fsynced2'].map(
      (path) => `fast-commit: creates ${path}; only e2fsck or a mount by Linux replays this`,
    ),
  );
});

it('points a change to e2fsck, since a repair would be refused too', () => {
  const volume = new Device(ext4, gunzipSync(readFileSync(IMAGE))).mount();
  expect(() => volume.hazards()).toThrow(/e2fsck or a mount by Linux replays them$/);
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

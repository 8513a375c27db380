// Each view of the browser page, on each format.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { BUILDABLE } from '../../../src/engine/registry.js';
import { editImage } from '../../../src/node/index.js';
import { flashfs, PROJECT, scratch } from '../../support/cli.js';
import { buildBytes } from '../../support/images.js';
import { hasKernel, imagesIn, kernelSees, kernelSeesEach } from '../../support/judges.js';
import { XZ_SAMPLE } from '../../support/squashfs.js';
import { dir, file, noise, sha256 } from '../../support/trees.js';
import { hasChromium, upload, useChromium } from './browser.js';

const DATA = noise(20_000);
const TREE = dir({ etc: dir({ motd: file('one\ntwo\n') }), data: file(DATA), spare: file('x') });
const SIZES = { f2fs: 64 << 20, ext3: 8 << 20, ubi: 8 << 20, ubifs: 48 * 126976 };

/** What Linux sees, for the formats that the test's kernel has. */
const LINUX = {
  jffs2: (_, path) => kernelSees('jffs2', path),
  ubi: (_, path) => kernelSees('ubi', path),
  f2fs: (at, path) => kernelSeesEach(at, [{ type: 'f2fs', path }])[0],
  ext4: (at, path) => kernelSeesEach(at, [{ type: 'ext4', path }])[0],
};

describe.skipIf(!hasChromium || !hasKernel)('the page, in Chromium', () => {
  const openPage = useChromium();

  it.each(BUILDABLE.map(({ name }) => name))('shows, changes, compares and saves %s', async (type) => {
    const at = scratch();
    writeFileSync(at('image'), buildBytes(type, TREE, { size: SIZES[type] ?? 4 << 20 }));
    await editImage(at('image'), (image) => image.writeFile('/etc/motd', 'one\n2\n'));
    const original = readFileSync(at('image'));
    const { page, open, sees, tab, show, click, choose, download, fillDialog, hasChanges, textsOf } =
      await openPage();
    await open(at('image'));
    await sees(`flashfs mkfs -t ${type}`);

    await show('/data');
    expect(await download('Download')).toEqual(DATA);
    await click('Its blocks');
    await sees('Lit: /data');
    const { files, blocks } = flashfs(['map', '--json', at('image')]).json();
    const [{ start }] = files.find(({ path }) => path === '/data').blocks;
    expect(Number(await page.getAttribute('#grid', 'data-lit'))).toBeLessThan(blocks.length);
    await page.focus('#grid');
    for (let block = 0; block <= start; block++) await page.keyboard.press('ArrowRight');
    await page.getByLabel('Files in the block').getByText('/data').waitFor();
    await page.getByLabel('Structures').waitFor({ state: 'attached' });

    await tab('History');
    const versions = flashfs(['history', '--json', at('image')]).json();
    const hasPast = versions.some(({ state }) => state !== 'current');
    await sees(hasPast ? '/etc/motd' : 'No earlier version');

    await show('/etc/motd');
    await fillDialog('Edit', 'one\nthree\n', 'Apply');
    await hasChanges(1);
    if (type === 'jffs') {
      await page.getByRole('dialog').getByText('inferred-erase-size').waitFor();
      await click('Close');
    }
    await click('Top folder');
    await choose('Add files', upload('new', 'from the page'));
    await hasChanges(2);
    await show('/spare');
    await click('Delete');
    await hasChanges(3);

    await tab('Health');
    await sees('The check found no errors');
    await tab('Compare');
    await click('Compare with the original');
    await page.getByRole('option', { name: '/etc/motd' }).click();
    expect(await textsOf('.half.removed, .half.added')).toEqual(['2 −2', '2 +three']);

    await tab('Changes');
    writeFileSync(at('saved'), await download('Save as'));
    expect(readFileSync(at('image')).equals(original)).toBe(true);
    expect(flashfs(['fsck', at('saved')]).status).toBe(0);
    const entries =
      LINUX[type]?.(at, at('saved')) ?? flashfs(['ls', '-R', '--sha256', '--json', at('saved')]).json();
    const hashes = entries
      .filter((entry) => entry.type === 'file')
      .map((entry) => [entry.path, entry.sha256]);
    expect(Object.fromEntries(hashes)).toEqual({
      '/data': sha256(DATA),
      '/etc/motd': sha256('one\nthree\n'),
      '/new': sha256('from the page'),
    });
  });

  const zstdSample = imagesIn(join(PROJECT, 'samples/images/ubifs')).find(({ name }) => name === 'mkfs-zstd');

  it.each([XZ_SAMPLE, zstdSample])('reads the gzipped sample $name', async ({ path, manifest }) => {
    const { open, show, download, tab, sees } = await openPage();
    await open(path);
    const largest = manifest.entries.filter(({ size }) => size).sort((a, b) => b.size - a.size)[0];
    await show(largest.path);
    expect(sha256(await download('Download'))).toBe(largest.sha256);
    await tab('Health');
    await sees('The check found no errors');
  });

  it('offers no change to SquashFS, and says what it lacks', async () => {
    const { page, open, show, tab, sees } = await openPage();
    await open(XZ_SAMPLE.path);
    await show('/etc/banner');
    await page.getByLabel('Content').waitFor();
    expect(await page.getByRole('button', { name: /Edit|Delete/ }).count()).toBe(0);
    await tab('History');
    await sees('squashfs keeps no earlier versions');
  });
});

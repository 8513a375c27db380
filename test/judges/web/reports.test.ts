import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { flashfs, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { buildBytes } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';
import { hasChromium, useChromium } from './browser.js';

const SCRIPT = "<script>document.title='run'<";
const HOSTILE_PATH = `/${SCRIPT}/script><img src=x onerror=alert(1)>`;

describe.skipIf(!hasChromium)('in Chromium', () => {
  const open = useChromium();

  it("the map lights up a file's blocks, lists a block's files, and keeps names as text", async () => {
    const at = scratch();
    const tree = dir({
      [SCRIPT]: dir({ 'script><img src=x onerror=alert(1)>': file(noise(100_000)) }),
      small: file('x'),
    });
    writeFileSync(at('<b>image'), buildBytes('jffs2', tree, { size: 1 << 20 }));
    expect(flashfs(['map', at('<b>image'), '--html', at('map.html')]).status).toBe(0);
    const { page } = await open(at('map.html'));
    await page.getByLabel('Largest files').getByRole('option').first().click();
    expect(await page.getAttribute('#grid', 'data-lit')).toBe('2');
    await page.click('#grid', { position: { x: 5, y: 5 } });
    expect(await page.textContent('#block')).toMatch(/^erase block 0 at 0x0: clean/);
    expect(await page.getByLabel('Files in the block').locator('.name').allTextContents()).toEqual([
      HOSTILE_PATH,
    ]);
    await page.keyboard.press('ArrowRight');
    expect(await page.getByLabel('Files in the block').locator('.name').allTextContents()).toEqual([
      HOSTILE_PATH,
      '/small',
    ]);
    expect([await page.title(), await page.locator('img, b').count()]).toEqual(['<b>image', 0]);
  });

  it('the map of 64 GiB fits a screen or two, and is dark on request', async () => {
    const at = scratch();
    flashfs(['mkfs', '-t', 'f2fs', '--size', '64G', SAMPLE_TREE, at('image')]);
    flashfs(['map', at('image'), '--html', at('map.html')]);
    const { page } = await open(at('map.html'), { colorScheme: 'dark' });
    await page.getByLabel('Areas').getByText('NAT').click();
    expect(Number(await page.getAttribute('#grid', 'data-lit'))).toBeGreaterThan(0);
    expect((await page.locator('#grid').boundingBox()).height).toBeLessThan(1000);
    expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe(
      'rgb(20, 23, 27)',
    );
  });

  it("the simulator's page plots wear and space, and keeps names as text", async () => {
    const at = scratch();
    writeFileSync(at('<script>alert(1)'), buildBytes('jffs2', dir(), { size: 1 << 20 }));
    expect(flashfs(['simulate', at('<script>alert(1)'), '--html', at('wear.html')]).status).toBe(0);
    const { page } = await open(at('wear.html'));
    const counts = await Promise.all(['rect', 'polyline', 'script'].map((tag) => page.locator(tag).count()));
    expect([counts, await page.textContent('h1')]).toEqual([[16, 2, 2], '<script>alert(1)']);
  });
});

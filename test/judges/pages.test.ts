import { writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { flashfs, hasProgram, run, SAMPLE_TREE, scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const SCRIPT = "<script>document.title='run'<";
const HOSTILE_PATH = `/${SCRIPT}/script><img src=x onerror=alert(1)>`;

describe.skipIf(!hasProgram('chromium'))('in Chromium', () => {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath: run('sh', ['-c', 'command -v chromium']).stdout.trim(),
    });
  });
  afterAll(() => browser.close());

  async function open(path, colorScheme = 'light') {
    const page = await browser.newPage({ colorScheme, offline: true });
    const trouble = [];
    for (const event of ['pageerror', 'dialog', 'console']) page.on(event, (what) => trouble.push(what));
    page.on('request', (request) => request.isNavigationRequest() || trouble.push(request.url()));
    await page.goto(pathToFileURL(path).href);
    return { page, trouble };
  }

  it("the map lights up a file's blocks, lists a block's files, and keeps names as text", async () => {
    const at = scratch();
    const tree = dir({
      [SCRIPT]: dir({ 'script><img src=x onerror=alert(1)>': file(noise(100_000)) }),
      small: file('x'),
    });
    writeFileSync(at('<b>image'), buildBytes('jffs2', tree, { size: 1 << 20 }));
    expect(flashfs(['map', at('<b>image'), '--html', at('map.html')]).status).toBe(0);
    const { page, trouble } = await open(at('map.html'));
    await page.locator('#files button').first().click();
    expect(await page.getAttribute('#grid', 'data-lit')).toBe('2');
    await page.click('#grid', { position: { x: 5, y: 5 } });
    expect(await page.textContent('#block')).toMatch(/^erase block 0 at 0x0: clean/);
    expect(await page.locator('#inside span:first-child').allTextContents()).toEqual([HOSTILE_PATH]);
    await page.keyboard.press('ArrowRight');
    expect(await page.locator('#inside span:first-child').allTextContents()).toEqual([
      HOSTILE_PATH,
      '/small',
    ]);
    expect([await page.title(), await page.locator('img, b').count(), trouble]).toEqual(['<b>image', 0, []]);
  });

  it('the map of 64 GiB fits a screen or two, and is dark on request', async () => {
    const at = scratch();
    flashfs(['mkfs', '-t', 'f2fs', '--size', '64G', SAMPLE_TREE, at('image')]);
    flashfs(['map', at('image'), '--html', at('map.html')]);
    const { page, trouble } = await open(at('map.html'), 'dark');
    await page.locator('#areas button', { hasText: 'NAT' }).click();
    expect(Number(await page.getAttribute('#grid', 'data-lit'))).toBeGreaterThan(0);
    expect((await page.locator('#grid').boundingBox()).height).toBeLessThan(1000);
    expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe(
      'rgb(20, 23, 27)',
    );
    expect(trouble).toEqual([]);
  });

  it("the simulator's page plots wear and space, and keeps names as text", async () => {
    const at = scratch();
    writeFileSync(at('<script>alert(1)'), buildBytes('jffs2', dir(), { size: 1 << 20 }));
    expect(flashfs(['simulate', at('<script>alert(1)'), '--html', at('wear.html')]).status).toBe(0);
    const { page, trouble } = await open(at('wear.html'));
    const counts = await Promise.all(['rect', 'polyline', 'script'].map((tag) => page.locator(tag).count()));
    expect([counts, await page.textContent('h1'), trouble]).toEqual([[16, 2, 0], '<script>alert(1)', []]);
  });
});

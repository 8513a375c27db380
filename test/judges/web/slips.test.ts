// The browser page where it is easy to mislead: comparisons, and the slips that people make.
import { mkdirSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { scratch } from '../../support/cli.js';
import { buildBytes } from '../../support/images.js';
import { dir, file } from '../../support/trees.js';
import { hasChromium, PAGE, upload, useChromium } from './browser.js';

const PART = 1 << 19;
const holding = (format, text) => buildBytes(format, dir({ f: file(text) }), { size: PART });

function chip(...fileSystems) {
  const table = Buffer.alloc(1 << 17, 0xff);
  table.write('mtdparts=nor:128k(boot),1m(firmware)\0');
  return Buffer.concat([table, ...fileSystems]);
}

describe.skipIf(!hasChromium)('the page, in Chromium', () => {
  const openPage = useChromium();

  it('shows the change in a long line, from the right file system of a partition that has two', async () => {
    const line = (digit) => `${'x'.repeat(3000)} root=${digit} ${'y'.repeat(300)}\n`;
    const first = holding('ext2', 'the same on both sides\n');
    const { page, open, tab, choose, textsOf, sees } = await openPage(PAGE, {
      viewport: { width: 400, height: 800 },
    });
    await open(upload('a', chip(first, holding('jffs2', line(2)))));
    await tab('Compare');
    await choose('Choose the other image', upload('b', chip(first, holding('jffs2', line(3)))));
    expect(await textsOf('.row mark')).toEqual(['2', '3']);
    const half = await page.locator('.row .removed').boundingBox();
    const mark = await page.locator('.row .removed mark').boundingBox();
    expect(mark.width).toBeGreaterThan(5);
    expect(mark.x + mark.width).toBeLessThan(half.x + half.width);

    await choose('Choose the other image', upload('part', holding('jffs2', line(4))));
    await sees('choose one with');
    await page.getByLabel('What to compare').selectOption('Only firmware (jffs2)');
    expect(await textsOf('.row mark')).toEqual(['2', '4']);
  });

  it('explains a dropped folder, takes a dropped key, and tidies a typed path', async () => {
    const at = scratch();
    mkdirSync(at('folder'));
    writeFileSync(at('master.key'), Buffer.alloc(64, 1));
    const { page, open, click, sees, tab, fillDialog, hasChanges, textsOf } = await openPage();
    const devTools = await page.context().newCDPSession(page);
    const drop = async (path) => {
      const data = { items: [], files: [path], dragOperationsMask: 1 };
      for (const type of ['dragEnter', 'dragOver', 'drop'])
        await devTools.send('Input.dispatchDragEvent', { type, x: 300, y: 300, data });
    };
    await open(upload('image', holding('jffs2', 'text')));
    await tab('Files');
    await drop(at('folder'));
    await sees('This is a folder');
    await click('Close');
    await click('Options');
    await drop(at('master.key'));
    await page.getByRole('dialog').getByText('master.key').waitFor();
    await click('Cancel');

    await fillDialog('New folder', './x/../made/', 'Create');
    await hasChanges(1);
    await page.getByRole('heading', { name: '/made', exact: true }).waitFor();
    expect(await textsOf('[role=tree]:focus [aria-selected=true] .name')).toEqual(['▸made']);
  });
});

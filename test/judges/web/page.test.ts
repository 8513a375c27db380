// The browser page on a whole chip, on damage, on hostile contents and on large inputs.
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BIN, flashfs, PROJECT, run, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { buildBytes, flipped } from '../../support/images.js';
import { dir, file, noise, prose } from '../../support/trees.js';
import { hasChromium, PAGE, upload, useChromium } from './browser.js';

const ONE_PIXEL = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7', 'base64');

function saved(bytes, name = 'image') {
  const path = scratch()(name);
  writeFileSync(path, bytes);
  return path;
}

describe.skipIf(!hasChromium)('the page, in Chromium', () => {
  const openPage = useChromium();

  it('is what `ui` writes, works from a static host, and may not use the network', async () => {
    const html = flashfs(['ui', '-o', '-']).bytes;
    expect(html.equals(readFileSync(PAGE))).toBe(true);
    const requests = [];
    const server = createServer((request, response) => {
      requests.push(request.url);
      response.setHeader('content-type', 'text/html').end(html);
    });
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => server.close());
    const { page, trouble, click, sees } = await openPage(`http://127.0.0.1:${server.address().port}/`);
    await click('Try a sample chip');
    await sees('UBI volumes in system');
    expect(trouble).toEqual([]);
    expect(await page.evaluate(() => fetch('/leak').catch(() => 'refused'))).toBe('refused');
    page.removeAllListeners('console');
    trouble.length = 0;
    expect(requests).toEqual(['/']);
  });

  it('draws a chip to scale, and leads from its history to a restored file', async () => {
    const { page, click, textsOf, tab, download, hasChanges, show, sees } = await openPage();
    await click('Try a sample chip');
    expect(await textsOf('.scale button')).toEqual(['boot', 'env', 'system', 'config', 'spare', 'rootfs']);
    const widths = await page
      .locator('.scale button')
      .evaluateAll((all) => all.map((each) => each.offsetWidth));
    expect(widths[2] / widths[3]).toBeCloseTo(2, 1);
    await tab('Health');
    expect(await textsOf('main h2')).toEqual([
      'env (uboot-env)',
      'system (ubi)',
      'system / rootfs (ubifs)',
      'config (jffs2)',
    ]);

    await tab('History');
    await page.getByLabel('File system').selectOption('config (jffs2)');
    await page.getByRole('option', { name: '/etc/network.conf' }).click();
    expect(await textsOf('.half.removed')).toEqual(['3 −address=192.0.2.10', '6 −dns=192.0.2.1']);
    await page.getByRole('option', { name: '/etc/factory-test.conf' }).click();
    expect(`${await download('Download this version')}`).toContain('watchdog=off');
    const listed = run('tar', ['-t'], { input: await download('Download all deleted') }).stdout;
    expect(listed).toMatch(/factory-test.conf.*day-1.txt/s);
    await click('Restore it');
    await hasChanges(1);
    await show('/etc/factory-test.conf');
    await sees('watchdog=off');
    await click('Its blocks');
    await page.locator('#grid').press('ArrowRight');
    await sees('erase block 0 at 0x250000');
    await page.getByLabel('Structures').getByRole('button', { name: '/etc/hostname' }).first().click();
    await sees('gateway-1');
    await show('/log');
    expect(run('tar', ['-t'], { input: await download('Download as tar') }).stdout).toContain(
      'log/day-12.txt',
    );
  });

  it('changes one partition of a chip as the commands that it shows do, and undoes', async () => {
    const at = scratch();
    const part = buildBytes('jffs2', dir({ "it's": file('a\r\nb\r\n'), other: file('x') }), {
      size: 1 << 19,
    });
    const table = Buffer.alloc(1 << 17, 0xff);
    table.write('mtdparts=nor:128k(boot),512k(a),512k(b)\0');
    const chip = Buffer.concat([table, buildBytes('ext2', dir(), { size: 1 << 19 }), part]);
    writeFileSync(at('my chip.bin'), chip);
    const { page, open, click, show, choose, fillDialog, hasChanges, sees, tab, download, textsOf } =
      await openPage();
    await open(at('my chip.bin'));
    await click('b');
    await show("/it's");
    await fillDialog('Edit', 'a\nc\n', 'Apply');
    await hasChanges(1);
    await fillDialog('Rename', 'other', 'Rename');
    await sees('/other exists already');
    await click('Close');
    await page.getByRole('dialog').getByRole('textbox').fill('-x');
    await page.keyboard.press('Enter');
    await hasChanges(2);
    await click('Top folder');
    await fillDialog('New folder', 'made', 'Create');
    await hasChanges(3);
    await show('/other');
    await choose('Replace', upload('-y', 'replaced'));
    await hasChanges(4);
    await show('/made');
    await choose('Add files', upload('-y', 'another of that name'));
    await hasChanges(5);
    await show('/other');
    await click('Delete');
    await hasChanges(6);
    await tab('Changes');
    await click('Undo the last');
    await hasChanges(5);

    await sees("cp 'my chip.bin'");
    const bytes = await download('Save as');
    expect(bytes.subarray(0, -part.length).equals(chip.subarray(0, -part.length))).toBe(true);
    writeFileSync(at('saved'), bytes);
    expect(flashfs(['cat', at('saved'), '--partition', 'b', '/-x', '/other']).stdout).toBe(
      'a\r\nc\r\nreplaced',
    );
    for (const name of ["it's.edited", '-y', '-y.2'])
      writeFileSync(at(name), await download(new RegExp(`^${name}$`)));
    symlinkSync(BIN, at('flashfs'));
    const [script] = await textsOf('pre');
    expect(
      run('bash', ['-ec', script], { cwd: at(), env: { PATH: `${at()}:${process.env.PATH}` } }).status,
    ).toBe(0);
    expect(flashfs(['diff', '--ignore', 'mtime', at('saved'), at('my chip-changed.bin')]).status).toBe(0);

    await tab('Compare');
    await choose('Choose the other image', at('my chip.bin'));
    await sees("b:/it's");
  });

  it('leads from a finding to its file and block, marks what is damaged, and repairs a copy', async () => {
    const bytes = buildBytes('jffs2', dir({ big: file(noise(9000)), fine: file('fine') }), { size: 1 << 19 });
    const { page, open, tab, click, sees, download, hasChanges } = await openPage();
    await open(saved(flipped(bytes, 2000)));
    await tab('Health');
    await page
      .getByRole('button', { name: /^Block at/ })
      .first()
      .click();
    await page.getByLabel('Structures').getByText('bad checksum').waitFor();
    await tab('Health');
    await click('/big');
    await sees('bytes 0-4095');
    await download('Download');
    await sees('it may not be whole');
    await click('Close');
    await tab('Health');
    await click('Repair a copy');
    await hasChanges(1);
    await sees('flashfs fsck --repair image-changed');
    expect(await page.locator('main .badge').allTextContents()).toEqual(['repaired', 'lost']);
    expect(flashfs(['fsck', saved(await download('Save as'))]).status).toBe(0);
  });

  it('explains a dropped file that is no image as the command does', async () => {
    const { page, textsOf } = await openPage();
    const text = `${prose(5000)}`;
    await page.getByText('Drop a flash dump here').waitFor();
    await page.waitForFunction(() => document.ondrop);
    const dataTransfer = await page.evaluateHandle((content) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([content], 'notes'));
      return transfer;
    }, text);
    await page.dispatchEvent('main', 'drop', { dataTransfer });
    const { stderr } = flashfs(['info', 'notes'], { cwd: join(saved(text, 'notes'), '..') });
    expect(`flashfs: ${(await textsOf('[role=alert] p'))[0]}\n`).toBe(stderr);
  });

  it('takes options and keys', async () => {
    const samples = join(PROJECT, 'samples/encrypted');
    const keys = ['a', 'b', 'c', 'd'].map((name) => join(samples, `${name}.key`));
    const image = join(samples, 'ubifs.img.gz');
    const names = (flags) =>
      flashfs(['ls', '-R', '--json', image, ...flags])
        .json()
        .map(({ path }) => path);
    const locked = names([]);
    const secret = names(keys.flatMap((key) => ['--key', key])).find((path) => !locked.includes(path));
    const { page, open, click, choose, sees, show } = await openPage();
    await open(image);
    await click('Options');
    await page.getByLabel('--offset').fill('12 bananas');
    await page.keyboard.press('Enter');
    await page.getByRole('dialog').getByRole('alert').waitFor();
    await page.getByLabel('--offset').fill('');
    await page.getByLabel('--type').selectOption('f2fs');
    await click('Open with these');
    await sees('This file could not be opened');
    await click('Give options or keys');
    await page.getByLabel('--type').selectOption('detect');
    await choose('Choose a key', keys);
    await click('Open with these');
    await show(secret);
  });

  it('keeps names and contents as text, and draws only pictures that cannot run', async () => {
    const attack = '<img src=http://127.0.0.1:9/x onerror=alert(1)><script>alert(1)</script>';
    const name = '<img src=x onerror=alert(1)>';
    const tree = dir({
      [name]: file(attack),
      'a.svg': file(`<svg xmlns="http://www.w3.org/2000/svg" onload="alert(1)"/>`),
      'a.gif': file(ONE_PIXEL, { xattrs: { 'security.selinux': 'u:r:<b>:s0\0' } }),
    });
    const { page, open, show, sees, click, textsOf } = await openPage();
    await open(saved(buildBytes('jffs2', tree), '<b>name'));
    await show(`/${name}`);
    await sees(attack);
    await show('/a.svg');
    await sees('onload="alert(1)"');
    expect(await page.locator('img, svg, b').count()).toBe(0);
    await show('/a.gif');
    await page.waitForFunction(() => document.querySelector('img')?.naturalWidth === 1);
    expect(await textsOf('.cell.label')).toEqual(['u:r:<b>:s0']);
    await click('Show in hex');
    await sees('00000000  47 49 46 38');
  });

  it('works by keyboard in a narrow, dark window, through a folder of 100,000 names', async () => {
    const names = Array.from({ length: 100_000 }, (_, index) => [
      `n${`${index}`.padStart(6, '0')}`,
      file(''),
    ]);
    const image = saved(buildBytes('jffs2', dir({ many: dir(Object.fromEntries(names)) })));
    const { page, open, sees } = await openPage(PAGE, {
      viewport: { width: 380, height: 700 },
      colorScheme: 'dark',
    });
    await open(image);
    await page.getByRole('tab', { name: 'Chip' }).press('ArrowRight');
    await sees('many');
    for (const key of ['Tab', 'Tab', 'Tab', 'ArrowDown']) await page.keyboard.press(key);
    await page.getByRole('heading', { name: '/many' }).waitFor();
    await page.keyboard.press('ArrowRight');
    await sees('n000000');
    await page.keyboard.press('End');
    await page.getByRole('heading', { name: '/many/n099999' }).waitFor();
    expect(await page.getByRole('treeitem').count()).toBeLessThan(100);
    const look = await page.evaluate(() => {
      const main = document.querySelector('main');
      return [main.scrollWidth - main.clientWidth, getComputedStyle(document.body).backgroundColor];
    });
    expect(look).toEqual([0, 'rgb(20, 23, 27)']);
  });

  it('opens 4 GiB, more than fits in one buffer, and can cancel a change to it', async () => {
    const image = scratch()('image');
    flashfs(['mkfs', '-t', 'f2fs', '--size', '4G', SAMPLE_TREE, image]);
    const { page, open, show, click, sees, fillDialog } = await openPage();
    await open(image);
    await show('/etc/passwd');
    await sees('root:');
    await click('Delete');
    await page.getByRole('status').getByText('reading').waitFor();
    await click('Cancel');
    await show('/etc/passwd');
    await fillDialog('Rename', 'other', 'Rename');
    await sees('Working…');
    await page.keyboard.press('Escape');
    await show('/etc/hostname');
    await page.getByLabel('Content').waitFor();
    expect(await page.getByRole('tab', { name: 'Changes' }).textContent()).toBe('Changes ');
  });
});

// Drives the pages in Chromium. Every test also asserts that no request left its page, and that nothing went wrong there.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { hasProgram, PROJECT, run } from '../../support/cli.js';

export const hasChromium = hasProgram('chromium');
export const PAGE = join(PROJECT, 'dist/flashfs.html');

/** Call it in a `describe`. It returns a function that opens a path or a URL in a new page. */
export function useChromium() {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath: run('sh', ['-c', 'command -v chromium']).stdout.trim(),
    });
  });
  afterAll(() => browser.close());

  return async (address = PAGE, options = {}) => {
    const url = address.startsWith('http:') ? address : pathToFileURL(address).href;
    const page = await browser.newPage(options);
    page.setDefaultTimeout(120_000);
    const trouble = [];
    page.on('pageerror', (error) => trouble.push(error.message));
    page.on('console', (message) => trouble.push(message.text()));
    page.on('dialog', (dialog) => trouble.push(dialog.message()) && dialog.dismiss());
    page.context().on('request', (request) => {
      if (request.url() !== url && !request.url().startsWith('blob:')) trouble.push(request.url());
    });
    onTestFinished(async () => {
      await page.close();
      expect(trouble).toEqual([]);
    });
    await page.goto(url);
    return { ...actionsIn(page), page, trouble };
  };
}

function actionsIn(page) {
  const button = (name) => page.getByRole('button', { name, exact: true }).first();
  const choose = (label, files) => page.getByLabel(label, { exact: true }).setInputFiles(files);
  const sees = (text) => page.getByText(text).first().waitFor();
  const tab = (name) => page.getByRole('tab', { name }).click();
  const hasChanges = (count) => page.getByRole('tab', { name: `Changes ${count}` }).waitFor();

  async function download(name) {
    const [saved] = await Promise.all([
      page.waitForEvent('download'),
      page.getByRole('button', { name }).click(),
    ]);
    return readFileSync(await saved.path());
  }

  /** Finds a file by searching, and waits until it is shown. */
  async function show(path) {
    await tab('Files');
    await page.getByLabel('Search').fill(path);
    await page.getByRole('listbox').getByText(path, { exact: true }).click();
    await page.getByRole('heading', { name: path, exact: true }).waitFor();
  }

  async function fillDialog(opener, text, action) {
    await button(opener).click();
    await page.getByRole('dialog').getByRole('textbox').fill(text);
    await page.getByRole('dialog').getByRole('button', { name: action }).click();
  }

  const textsOf = async (selector) => {
    await page.locator(selector).first().waitFor();
    return page.locator(selector).allTextContents();
  };
  const open = (path) => choose('Choose a file', path);
  return {
    click: (name) => button(name).click(),
    choose,
    open,
    sees,
    tab,
    hasChanges,
    download,
    show,
    fillDialog,
    textsOf,
  };
}

export const upload = (name, content) => ({ name, mimeType: 'text/plain', buffer: Buffer.from(content) });

// `flashfs/engine` as a web page gets it: bundled for a browser, with nothing of Node's.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { chromium } from 'playwright-core';
import { rolldown } from 'rolldown';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { BUILDABLE, FORMATS } from '../../src/engine/registry.js';
import { buildImage, openImage } from '../../src/node/index.js';
import { hasProgram, PROJECT, run, SAMPLE_TREE, scratch } from '../support/cli.js';

async function bundleForBrowser() {
  const bundle = await rolldown({
    input: join(PROJECT, 'dist/bundle/engine.js'),
    platform: 'browser',
    onLog(_level, { code, message }) {
      if (code === 'UNRESOLVED_IMPORT') throw new Error(message);
    },
  });
  const { output } = await bundle.generate({ format: 'iife', name: 'flashfs', codeSplitting: false });
  return output[0].code;
}

/** Runs in the page. */
async function useImage(base64) {
  const { editImage, FlashfsError, openImage } = globalThis.flashfs;
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const image = await openImage({ size: bytes.length, read: (at, length) => bytes.slice(at, at + length) });
  const seen = {
    format: image.format,
    entries: image.list('/', { recursive: true, sha256: true }),
    findings: image.check(),
  };
  try {
    const edited = await editImage(bytes, (editable) => editable.writeFile('/new', 'browser '.repeat(999)));
    const encoded = await new Promise((resolve) => {
      const reader = new FileReader();
      reader.onload = () => resolve(reader.result.split(',')[1]);
      reader.readAsDataURL(new Blob([edited.bytes]));
    });
    return { ...seen, edited: encoded };
  } catch (error) {
    if (!(error instanceof FlashfsError)) throw error;
    return { ...seen, refusal: error.code };
  }
}

/** Gzipped, so that little has to be passed to the page and back. */
async function sampleOf(type) {
  const path = scratch()('image');
  if (BUILDABLE.some(({ name }) => name === type)) await buildImage(path, { type, source: SAMPLE_TREE });
  else if (type === 'squashfs') expect(run('mksquashfs', [SAMPLE_TREE, path, '-comp', 'xz']).status).toBe(0);
  else expect(run('mke2fs', ['-q', '-t', type, '-d', SAMPLE_TREE, path, '4M']).status).toBe(0);
  return gzipSync(readFileSync(path), { level: 1 });
}

describe.skipIf(!['chromium', 'mke2fs', 'mksquashfs'].every(hasProgram))('flashfs/engine in Chromium', () => {
  let browser;
  let page;
  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath: run('sh', ['-c', 'command -v chromium']).stdout.trim(),
    });
    page = await browser.newPage({ offline: true });
    await page.addScriptTag({ content: await bundleForBrowser() });
  });
  afterAll(() => browser.close());

  it.each(FORMATS.map(({ name }) => name))('opens, lists, checks and edits %s', async (type) => {
    const bytes = await sampleOf(type);
    const inNode = await openImage(bytes);
    const inBrowser = await page.evaluate(useImage, bytes.toString('base64'));
    expect(inBrowser.format).toBe(type === 'ubi' ? 'ubifs' : type);
    expect(inBrowser.entries).toEqual(inNode.list('/', { recursive: true, sha256: true }));
    expect(inBrowser.findings).toEqual(inNode.check());
    inNode.close();
    if (!BUILDABLE.some(({ name }) => name === type)) {
      expect(inBrowser.refusal).toBe('unsupported');
      return;
    }
    const edited = await openImage(Buffer.from(inBrowser.edited, 'base64'));
    expect(edited.info().containers).toEqual(['gzip']);
    expect(Buffer.from(edited.readFile('/new')).toString()).toBe('browser '.repeat(999));
    expect(edited.check().filter(({ severity }) => severity === 'error')).toEqual([]);
    edited.close();
  });
});

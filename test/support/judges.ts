// The outside judges in ../shared: reference images and a real Linux kernel.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { hasProgram, PROJECT, run } from './cli.js';

export const SHARED = join(PROJECT, '../shared');
export const hasCorpus = existsSync(join(SHARED, 'corpus'));
export const hasKernel = existsSync(join(SHARED, 'tools/kernel-mount')) && hasProgram('qemu-system-x86_64');

/** The images in a folder, each with the manifest beside it. */
export function imagesIn(folder) {
  return (existsSync(folder) ? readdirSync(folder) : [])
    .filter((name) => name.endsWith('.json'))
    .map((name) => {
      const path = join(folder, name.replace(/json$/, 'img.gz'));
      const manifest = JSON.parse(readFileSync(join(folder, name), 'utf8'));
      return {
        name: name.replace(/\.json$/, ''),
        path,
        manifest,
        bytes: () => gunzipSync(readFileSync(path)),
      };
    });
}

export const corpus = (format) => imagesIn(join(SHARED, 'corpus', format));
export const corpusImage = (format, name) => corpus(format).find((image) => image.name === name);

/** The tree that Linux sees. Fails the test if the kernel complains. */
export function kernelSees(type, path, flags = []) {
  const result = run(join(SHARED, 'tools/kernel-mount'), [type, path, ...flags]);
  expect(result.status, result.stderr).toBe(0);
  return result.json();
}

// The first page holds the names of the first files. Its loss must not pass for an erase that a power cut stopped.
import { describe, expect, it } from 'vitest';
import { repairImage } from '../../src/node/index.js';
import { buildBytes, inspect, saved } from '../support/images.js';
import { dir, file, noise, prose } from '../support/trees.js';

const K = 1024;
const NAND = { pageSize: 2 * K, oobSize: 64, eraseSize: 128 * K, size: 1024 * K, compression: ['none'] };
const TREES = {
  'one file': dir({ a: file(noise(70_000)) }),
  'a folder': dir({ d: dir({ a: file(noise(9000)), b: file('b') }) }),
  'several blocks': dir({ a: file(noise(3000)), b: file(prose(500)), c: file(noise(300_000)), d: file('d') }),
};

describe.each([
  ['jffs2', 'NAND', NAND, 2112],
  ['jffs2', 'NOR', { eraseSize: 64 * K, size: 1024 * K }, 2048],
  ['yaffs2', 'NAND', { eraseSize: 128 * K, size: 2048 * K, tagsOffset: 2 }, 2112],
  ['jffs', 'NOR', { size: 1024 * K }, 2048],
])('the first page of %s on %s', (type, _, options, length) => {
  describe.each(Object.entries(TREES))('with %s', (_name, tree) => {
    const wiped = (value) => buildBytes(type, tree, options).fill(value, 0, length);

    it('is an error if it is zeroed', async () => {
      expect((await inspect(wiped(0))).errors).not.toEqual([]);
    });

    it('is an error if it is erased, and a repair names the loss', async () => {
      const path = saved(wiped(0xff));
      expect((await inspect(path)).errors).not.toEqual([]);
      expect((await repairImage(path)).findings.map(({ code }) => code)).toContain('data-lost');
      expect((await inspect(path)).errors).toEqual([]);
    });
  });
});

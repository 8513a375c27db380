import { expect, it } from 'vitest';
import { editImage } from '../../../src/node/index.js';
import { hasProgram, run } from '../../support/cli.js';
import { buildBytes, inspect } from '../../support/images.js';
import { dir, file } from '../../support/trees.js';
import { made } from './rig.js';

it('gives an xattr in an inode no hash, which the ext3 driver would leave stale', () => {
  const bytes = buildBytes('ext3', dir({ a: file('', { xattrs: { 'user.marker': Buffer.from('value') } }) }));
  expect(bytes.readUInt32LE(bytes.indexOf('marker') - 4)).toBe(0);
});

it.skipIf(!hasProgram('e2fsck'))('records how it hashed names if the superblock does not say', async () => {
  const { image, debugfs, e2fsckPasses } = made('-t ext3');
  debugfs('ssv flags 0');
  await editImage(image, (edited) => {
    for (let n = 0; n < 20; n++) edited.writeFile(`/${'é'.repeat(50)}${n}`, '');
  });
  expect(run('dumpe2fs', ['-h', image]).stdout).toMatch(/flags: +signed_directory_hash/);
  expect(e2fsckPasses()).toBe(true);
});

it('makes fewer inodes by default if they are large', async () => {
  const { info } = await inspect(buildBytes('ext3', dir(), { size: 8 << 20, inodeSize: 4096 }));
  expect(JSON.stringify(info)).toContain('"inodes":{"total":256,');
});

it.each([
  [{ inodes: 100_000 }, /^--inodes 100000 is too much for 8 MiB/],
  [{ journalSize: 8 << 20 }, /^--journal-size 8M is too much for 8 MiB/],
  [{ inodes: 100_000, journalSize: 8 << 20 }, /^--inodes 100000 with --journal-size 8M/],
])('blames %j, and not the content, for what does not fit', (options, message) => {
  expect(() => buildBytes('ext3', dir(), { size: 8 << 20, ...options })).toThrow(message);
});

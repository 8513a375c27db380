import { expect, it } from 'vitest';
import { buildBytes, inspect } from '../../support/images.js';
import { dir, file } from '../../support/trees.js';

it('gives an xattr in an inode no hash, which the ext3 driver would leave stale', () => {
  const bytes = buildBytes('ext3', dir({ a: file('', { xattrs: { 'user.marker': Buffer.from('value') } }) }));
  expect(bytes.readUInt32LE(bytes.indexOf('marker') - 4)).toBe(0);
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

it("pads a file's last block with zeros, and not with the file before it", () => {
  const tree = dir({ a: file('x'.repeat(1000)), b: file('marker') });
  const bytes = buildBytes('ext4', tree, { blockSize: 1024 });
  const at = bytes.indexOf('marker');
  expect(bytes.toString('latin1', at, at + 1024)).toBe('marker'.padEnd(1024, '\0'));
});

import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { flashfs, SAMPLE_TREE, scratch } from '../support/cli.js';
import { inspect } from '../support/images.js';
import { noise } from '../support/trees.js';

const mkfs = (args, options) => flashfs(['mkfs', '-t', 'jffs2', '--owner', '0:0', ...args], options);

it('builds a folder, and info prints the line that rebuilds it', () => {
  const at = scratch();
  const flags = [
    '--size',
    '1M',
    '--endian',
    'big',
    '--erase-size',
    '16K',
    '--page-size',
    '512',
    '--oob-size',
    '16',
  ];
  expect(mkfs([...flags, SAMPLE_TREE, at('a')])).toMatchObject({ status: 0, stdout: '', stderr: '' });
  expect(flashfs(['cat', at('a'), '/www/default.html']).stdout).toContain('All sensors');
  const line = flashfs(['info', '--json', at('a')])
    .json()
    .mkfs.split(' ');
  expect(
    flashfs([...line.slice(1, -2), '--owner', '0:0', SAMPLE_TREE, '-']).bytes.equals(readFileSync(at('a'))),
  ).toBe(true);
});

it('takes its layout from --like, unless an option says otherwise', () => {
  const at = scratch();
  mkfs(['--size', '1M', '--endian', 'big', '--erase-size', '16K', SAMPLE_TREE, at('a')]);
  flashfs(['mkfs', '--like', at('a'), '--size', '2M', at('b')]);
  const geometry = { endian: 'big', eraseSize: 16_384 };
  expect(flashfs(['info', '--json', at('b')]).json()).toMatchObject({
    format: 'jffs2',
    size: 2 << 20,
    geometry,
  });
  expect(flashfs(['mkfs', at('c')]).status).toBe(2);
});

it('builds an empty file system without a source', async () => {
  const at = scratch();
  mkfs(['--size', '512k', at('image')]);
  expect(statSync(at('image')).size).toBe(524_288);
  expect((await inspect(at('image'))).entries).toEqual([]);
});

it('leaves the old image, and nothing else, when it fails', () => {
  const at = scratch();
  mkdirSync(at('tree'));
  writeFileSync(at('tree/big'), noise(400_000));
  writeFileSync(at('image'), 'old');
  const { status, stderr } = mkfs(['--size', '320k', at('tree'), at('image')]);
  expect(status).toBe(1);
  expect(stderr).toMatch(/bytes .* too large for 320 KiB; it needs --size 448K/);
  expect([readFileSync(at('image'), 'utf8'), readdirSync(at())]).toEqual(['old', ['image', 'tree']]);
});

it('warns when Linux would have too few free blocks to write', () => {
  const at = scratch();
  mkdirSync(at('tree'));
  writeFileSync(at('tree/big'), noise(200_000));
  expect(mkfs(['--size', '320k', at('tree'), at('image')])).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('low-reserve'),
  });
});

it('refuses to write into its own source', () => {
  const at = scratch();
  cpSync(SAMPLE_TREE, at('tree'), { recursive: true });
  expect(mkfs([at('tree'), at('tree/etc/image')]).stderr).toContain('inside the source folder');
});

it('clamps times to SOURCE_DATE_EPOCH', async () => {
  const { bytes } = mkfs([SAMPLE_TREE, '-'], { env: { SOURCE_DATE_EPOCH: '1000' } });
  const { entries, findings } = await inspect(bytes);
  expect([new Set(entries.map(({ mtime }) => mtime)), findings]).toEqual([new Set([1000]), []]);
});

it.each([
  [['--inband-tags'], '--inband-tags does not apply to jffs2'],
  [['--compression', 'lz4'], "no compression 'lz4'"],
  [['--erase-size', '2k'], '--erase-size is 2048'],
  [['--size', '1000k'], 'not a whole number of 64 KiB erase blocks'],
  [['--size', '128k'], '5 erase blocks or more'],
  [['--page-size', '2k', '--oob-size', '16'], '--oob-size 16 does not suit'],
  [['--bad-blocks', '3'], '--bad-blocks needs --oob-size'],
])('refuses %j', (flags, message) => {
  const { status, stderr } = mkfs([...flags, SAMPLE_TREE, scratch()('image')]);
  expect(stderr).toContain(message);
  expect(status).toBe(2);
});

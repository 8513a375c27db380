import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ext3 } from '../../../src/formats/ext/format.js';
import { openImage, replayImage } from '../../../src/node/index.js';
import { flashfs, PROJECT, scratch } from '../../support/cli.js';
import { Device, snapshotOf } from '../../support/device.js';
import { buildBytes, flipped, inspect, structuresOf } from '../../support/images.js';
import { imagesIn } from '../../support/judges.js';
import { dir, file, noise } from '../../support/trees.js';

const MIB = 1 << 20;
const sample = (type) => imagesIn(join(PROJECT, 'samples/images', type))[0];
const namesIn = async (input, options) => (await inspect(input, options)).entries.map(({ path }) => path);

/** Three transactions wait in the journal, each with one new directory. */
function cutOff() {
  const device = Device.build({ format: ext3, options: { size: 3 * MIB, blockSize: 1024 } });
  const fs = device.edit();
  for (const path of ['/a', '/b', '/c']) {
    fs.create(path, { type: 'dir', mode: 0o755, uid: 0, gid: 0, atime: 1, mtime: 1, ctime: 1 });
    fs.editor.sync();
  }
  const at = scratch();
  writeFileSync(at('image'), device.bytes);
  return at('image');
}

it('lists each transaction with what its blocks are', () => {
  const steps = flashfs(['replay', '--list', '--json', cutOff()]).json();
  expect(steps.map(({ kind }) => kind)).toEqual(['transaction', 'transaction', 'transaction']);
  expect(steps[1].blocks.map(({ role, path }) => `${role.replace(/,.*/, '')} ${path ?? ''}`.trim())).toEqual(
    expect.arrayContaining([
      'inode table',
      'block bitmap of group 0',
      'group descriptors',
      'directory /',
      'directory /b',
    ]),
  );
});

it('shows, and makes permanent, the state after any one transaction', async () => {
  const image = cutOff();
  const opened = await openImage(image);
  const until = opened.pending()[1].transaction;
  opened.close();
  expect(await namesIn(image, { replay: false })).toEqual(['/lost+found']);
  expect(await namesIn(image, { until })).toEqual(['/a', '/b', '/lost+found']);
  await expect(replayImage(image, { until: until + 5 })).rejects.toThrow(
    `the pending ones are ${until - 1} to ${until + 1}`,
  );
  expect(await replayImage(image, { until })).toHaveLength(2);
  expect(await inspect(image)).toMatchObject({ findings: [], entries: { length: 3 } });
});

it('counts a pending journal in what gc checkpoints', () => {
  expect(flashfs(['gc', '--json', cutOff()]).json().collectedBlocks).toBeGreaterThan(5);
});

it('refuses the options of a journal for a format that has none', async () => {
  await expect(openImage(buildBytes('jffs2', dir()), { until: 1 })).rejects.toThrow(
    '--until does not apply to jffs2',
  );
});

it('finds a flipped bit in every kind of checksummed structure', async () => {
  const at = scratch();
  await replayImage(sample('ext4').bytes(), { output: at('image') });
  const bytes = readFileSync(at('image'));
  const records = await structuresOf(bytes);
  for (const [kind, within] of [
    ['superblock', 0x80],
    ['group', 0x14],
    ['block-bitmap', 5],
    ['inode', 9],
    ['extent-node', 8],
    ['xattrs', 700],
    ['dirent', 8],
  ]) {
    const { offset } = records.findLast(
      (record) => record.kind === kind && (kind !== 'dirent' || record.path === '/wide'),
    );
    expect((await inspect(flipped(bytes, offset + within))).codes, kind).toContain('bad-checksum');
  }
});

it('names the bytes that a truncated image has lost', async () => {
  const bytes = buildBytes('ext3', dir({ data: file(noise(200_000)) }), { blockSize: 1024 });
  const { offset } = (await structuresOf(bytes, { path: '/data' })).findLast(({ kind }) => kind === 'data');
  const { errors } = await inspect(bytes.subarray(0, offset + 1024));
  expect(errors.slice(0, 2)).toMatchObject([
    { code: 'truncated' },
    { code: 'bad-data', paths: ['/data'], ranges: [{ start: 13 * 1024, end: 200_000 }] },
  ]);
});

it('is found inside a firmware file, where its backup superblocks are not', async () => {
  const bytes = buildBytes('ext3', dir({ a: file('x') }), { blockSize: 1024, size: 20 * MIB });
  expect((await inspect(Buffer.concat([noise(5000), bytes]))).info).toMatchObject({
    format: 'ext3',
    offset: 5000,
  });
  await expect(inspect(bytes.fill(0, 0, 1 << 20))).rejects.toThrow('e2fsck -b 8193');
});

it('says how large the image must be, exactly', () => {
  const tree = dir({ data: file(Buffer.alloc(3 * MIB, 1)) });
  const build = (size) => buildBytes('ext3', tree, { size });
  let needed;
  try {
    build(6 * MIB);
  } catch ({ message }) {
    needed = Number(/--size (\d+)K/.exec(message)[1]) * 1024;
  }
  expect(snapshotOf(new Device(ext3, build(needed)).mount()).get('/data').content).toHaveLength(3 * MIB);
  expect(() => build(needed - 4096)).toThrow('too large');
});

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { ext4 } from '../../../src/formats/ext/format.js';
import { fastCommitRecords } from '../../../src/formats/ext/jbd/fast-commit.js';
import { FastCommitTag, FastCommitTail } from '../../../src/formats/ext/jbd/layout.js';
import { EXTENT, FAST_COMMIT_TAG, LE, WORD } from '../../../src/formats/ext/layout.js';
import { editImage, openImage, repairImage, replayImage } from '../../../src/node/index.js';
import { PROJECT, scratch } from '../../support/cli.js';
import { Device } from '../../support/device.js';
import { bytesOf, inspect } from '../../support/images.js';
import { placesOf } from './places.js';

// mke2fs -t ext4 -O fast_commit; Linux 6.1 then synced /committed, fsynced three more files and lost power.
const IMAGE = gunzipSync(readFileSync(join(PROJECT, 'test/formats/ext/fast-commit.img.gz')));
const FSYNCED = ['/first', '/fsynced', '/fsynced2'];

const fsyncedIn = ({ entries }) => entries.map(({ path }) => path).filter((path) => FSYNCED.includes(path));

/** The image after `change` has been at a record of one fast commit, which then gets a right checksum or not. */
function withRecord(commit, tag, change, isSealed) {
  const device = new Device(ext4, Buffer.from(IMAGE));
  const { log, scan } = device.mount().mounted.journal;
  const { offset, length, reseal } = [...placesOf(device)].filter(({ kind }) => kind === 'fast commit')[
    commit
  ];
  const block = Buffer.from(IMAGE.subarray(offset, offset + length));
  const records = [...fastCommitRecords({ ...log.log, read: () => block }, scan.superblock, 1)];
  change(records.find((record) => record.tag === tag).value);
  device.medium.store.write(offset, block);
  if (isSealed) reseal(device.medium.store);
  return bytesOf(device.medium.store);
}

it('reads what the fast commits record, unless it is told to stop before them', async () => {
  const replayed = await inspect(IMAGE);
  expect([fsyncedIn(replayed), replayed.problems]).toEqual([FSYNCED, []]);
  const image = await openImage(IMAGE);
  const [{ transaction }, ...fast] = image.pending();
  image.close();
  expect(fast).toMatchObject(FSYNCED.map((path) => ({ kind: 'fast-commit', message: `creates ${path}` })));
  expect(fsyncedIn(await inspect(IMAGE, { until: transaction }))).toEqual([]);
  expect(fsyncedIn(await inspect(IMAGE, { replay: false }))).toEqual([]);
});

it.each([
  ['replay', replayImage],
  ['repair', repairImage],
  ['edit', (path) => editImage(path, (image) => image.mkdir('/new'))],
])('keeps them through a %s', async (_, change) => {
  const path = scratch()('image');
  writeFileSync(path, IMAGE);
  await change(path);
  const { entries, findings } = await inspect(path, { replay: false });
  expect(entries.filter(({ path }) => path !== '/new')).toEqual((await inspect(IMAGE)).entries);
  expect(findings).toEqual([]);
});

it.each([
  ['is torn', FAST_COMMIT_TAG.inode, (value) => value.fill(0, 20), false],
  [
    'is of another transaction',
    FastCommitTag.tail,
    (value) => FastCommitTail.set('sequence', value, LE, 99),
    true,
  ],
])('stops at one that %s', async (_, tag, change, isSealed) => {
  const result = await inspect(withRecord(1, tag, change, isSealed));
  expect([fsyncedIn(result), result.problems]).toEqual([['/first'], []]);
});

it.each([
  ['a block outside', FAST_COMMIT_TAG.addRange, (value) => EXTENT.set('blockHigh', value, LE, 1, WORD.size)],
  ["the journal's inode", FAST_COMMIT_TAG.inode, (value) => WORD.set('value', value, LE, 8)],
  ['an impossible name', FAST_COMMIT_TAG.create, (value) => value.write('/', value.length - 1)],
])('replays none, and refuses a change, if one has %s', async (_, tag, change) => {
  const bytes = withRecord(2, tag, change, true);
  const result = await inspect(bytes);
  expect([fsyncedIn(result), result.errors]).toMatchObject([[], [{ code: 'journal-fast-commit' }]]);
  await expect(replayImage(bytes, { output: scratch()('replayed') })).rejects.toThrow(
    /cannot be replayed.*try e2fsck on a copy$/,
  );
});

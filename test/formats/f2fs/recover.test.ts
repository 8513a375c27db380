import { expect, it } from 'vitest';
import { f2fs } from '../../../src/formats/f2fs/format.js';
import { Device, snapshotOf } from '../../support/device.js';
import { structuresOf } from '../../support/images.js';
import { dir, file } from '../../support/trees.js';

const BLOCK = 4096;

function fsyncEach(device, ...texts) {
  const fs = device.edit();
  for (const text of texts) {
    fs.write('/f', 0, Buffer.from(text));
    fs.fsync('/f');
  }
}

it('does not lead roll-forward on to a record that an earlier power cut left behind a gap', () => {
  const first = Device.build({ format: f2fs, options: {} }, dir({ f: file('old') }));
  fsyncEach(first, 'one', 'two');
  const [{ offset }] = first.mount().pending();
  const device = new Device(f2fs, Buffer.from(first.bytes).fill(0, offset, offset + BLOCK));
  const text = () => snapshotOf(device.mount()).get('/f').content.toString();
  expect(text()).toBe('old');
  fsyncEach(device, 'new');
  expect(text()).toBe('new');
});

it.each([0, 0xff])('rolls a file forward whose NAT entry is filled with %i, and says so', async (filler) => {
  const first = Device.build({ format: f2fs, options: {} }, dir({ f: file('old') }));
  const records = await structuresOf(Buffer.from(first.bytes));
  const { inode } = records.find(({ kind, path }) => kind === 'inode' && path === '/f');
  const entryAt = records.find(({ kind }) => kind === 'nat').offset + inode * 9;
  fsyncEach(first, 'new');
  const volume = new Device(f2fs, Buffer.from(first.bytes).fill(filler, entryAt, entryAt + 9)).mount();
  expect(snapshotOf(volume).get('/f').content.toString()).toBe('new');
  expect(volume.findings()).toContainEqual(
    expect.objectContaining({ code: 'nat-mismatch', severity: 'error' }),
  );
});

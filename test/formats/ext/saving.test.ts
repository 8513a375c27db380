import { statSync, truncateSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { ext3 } from '../../../src/formats/ext/format.js';
import { editImage, openImage, replayImage } from '../../../src/node/index.js';
import { scratch } from '../../support/cli.js';
import { Device } from '../../support/device.js';
import { buildBytes, inspect } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';

const MIB = 1 << 20;
const SMALL = { size: 4 * MIB, blockSize: 1024 };
/** Spares each test a search of the whole file for other file systems. */
const AT_START = { offset: 0 };
const ATTRIBUTES = { mode: 0o755, uid: 0, gid: 0, atime: 1, mtime: 1, ctime: 1 };

const tree = () => dir({ old: file(noise(300_000)), folder: dir() });
const pathsIn = async (image) => (await inspect(image, AT_START)).entries.map(({ path }) => path);

/** The file's size decides how it is saved, so a small file system at the start of a sparse file will do. */
function largeFile(bytes) {
  const image = scratch()('image');
  writeFileSync(image, bytes);
  truncateSync(image, 300 * MIB);
  return image;
}

/** A copy is renamed over the image, which gives it another inode number. */
async function howSaved(image, change) {
  const before = statSync(image).ino;
  await change();
  return statSync(image).ino === before ? 'in place' : 'copied';
}

describe('an image over 256 MiB', () => {
  const put = (image) => image.writeFile('/new', noise(400_000));
  const overwrite = (image) => image.write('/old', 5000, noise(100, 2));
  const twoCommits = (image) => {
    image.mkdir('/one');
    image.sync();
    image.mkdir('/two');
  };

  it.each([
    ['a new file', 'in place', put, 'ordered'],
    ['a replaced file', 'in place', (image) => image.writeFile('/old', noise(9000, 2)), 'ordered'],
    ['a removal', 'in place', (image) => image.remove('/old'), 'ordered'],
    ['an append', 'in place', (image) => image.write('/old', 300_000, noise(5000)), 'ordered'],
    ['an overwrite through the journal', 'in place', overwrite, 'journal'],
    ['an overwrite past the journal', 'copied', overwrite, 'ordered'],
    ['a truncation inside a block', 'copied', (image) => image.set('/old', { length: 1500 }), 'ordered'],
    ['data that follows its commit', 'copied', put, 'writeback'],
    ['data that fills more than one transaction', 'copied', put, 'journal'],
    ['a sync between two changes', 'copied', twoCommits, 'ordered'],
  ])('after %s is saved: %s', async (_, expected, edit, journalMode) => {
    const image = largeFile(buildBytes('ext3', tree(), { ...SMALL, journalMode }));
    expect(await howSaved(image, () => editImage(image, edit, AT_START))).toBe(expected);
    expect((await inspect(image, AT_START)).findings).toEqual([]);
  });

  /** Three pending transactions. The second frees a block that the first logs, and so revokes it. */
  async function interrupted() {
    const device = new Device(ext3, buildBytes('ext3', dir(), SMALL));
    const fs = device.edit();
    fs.create('/a', { type: 'dir', ...ATTRIBUTES });
    fs.editor.sync();
    fs.remove('/a');
    fs.editor.sync();
    fs.create('/b', { type: 'dir', ...ATTRIBUTES });
    fs.editor.sync();
    const image = largeFile(device.bytes);
    const opened = await openImage(image, AT_START);
    const [first] = opened.pending().map(({ transaction }) => transaction);
    opened.close();
    return { image, first };
  }

  it('is replayed in place', async () => {
    const { image } = await interrupted();
    expect(await howSaved(image, () => replayImage(image, AT_START))).toBe('in place');
    expect(await pathsIn(image)).toEqual(['/b', '/lost+found']);
  });

  it('is copied for a partial replay, whose blocks may land on the data of a later transaction', async () => {
    const { image, first } = await interrupted();
    expect(await howSaved(image, () => replayImage(image, { ...AT_START, until: first }))).toBe('copied');
    expect(await pathsIn(image)).toEqual(['/a', '/lost+found']);
  });
});

import { describe, expect, it } from 'vitest';
import { zlib } from '../../../src/codecs/compression/zlib/zlib.js';
import { formatNamed } from '../../../src/engine/registry.js';
import { Budget } from '../../../src/formats/yaffs/history/budget.js';
import { ID } from '../../../src/formats/yaffs/layout.js';
import { mountOn } from '../../../src/vfs/contract/format.js';
import { Device, errorsOf, snapshotOf } from '../../support/device.js';
import { contentOf, dir, file, noise } from '../../support/trees.js';

const K = 1024;
const OPTIONS = {
  yaffs1: { size: 512 * K },
  yaffs2: { size: 512 * K, eraseSize: 16 * K, tagsOffset: 2, dataEcc: 'hamming' },
};
const ATTRIBUTES = { mode: 0o644, uid: 0, gid: 0, atime: 1, mtime: 1, ctime: 1 };
const [A, B] = [noise(40_000, 1), noise(40_000, 2)];

function start(name, tree = dir(), options = OPTIONS[name]) {
  const device = Device.build({ format: formatNamed(name), options }, tree);
  return { device, fs: device.edit() };
}

function put(fs, path, bytes) {
  fs.create(path, { ...ATTRIBUTES, type: 'file' });
  fs.write(path, 0, bytes);
  fs.editor.sync();
}

const pastOf = (device) => [...device.mount().history()];
const wholeOf = (device) => pastOf(device).filter(({ missing }) => missing.length === 0);
const fileAt = (fs, name) => fs.volume.object(fs.volume.lookup(ID.root, name));

function eraseBlockOf(fs, { page }) {
  const { chip, geometry } = fs.volume.mounted;
  chip.flash.erase(Math.floor(page / geometry.pagesPerBlock));
}

describe.each(['yaffs1', 'yaffs2'])('%s', (name) => {
  it('lists each write once, synced or not, and no truncation half done', () => {
    const { device, fs } = start(name, dir({ f: file(A) }));
    fs.write('/f', 0, B);
    fs.write('/f', 0, A.subarray(0, 9000));
    fs.truncate('/f', 100);
    fs.remove('/f');
    const mixed = Buffer.concat([A.subarray(0, 9000), B.subarray(9000)]);
    const past = pastOf(device);
    expect(past.map(({ isDeleted }) => isDeleted)).toEqual([false, false, false, true]);
    for (const [n, bytes] of [A, B, mixed, A.subarray(0, 100)].entries())
      expect(contentOf(past[n]).equals(bytes)).toBe(true);
  });

  it('follows a folder that is renamed and then deleted', () => {
    const { device, fs } = start(name, dir({ old: dir({ f: file('text') }) }));
    fs.rename('/old', '/new');
    fs.remove('/new/f');
    fs.remove('/new');
    expect(pastOf(device)).toMatchObject([
      { path: '/old/f', isDeleted: false, missing: [] },
      { path: '/new/f', isDeleted: true, missing: [] },
    ]);
  });

  it('does not fill an erased block with the pages that it replaced', () => {
    const { device, fs } = start(name);
    put(fs, '/f', A);
    fs.write('/f', 0, B);
    const middle = fileAt(fs, 'f').data.get(name === 'yaffs1' ? 40 : 10);
    fs.editor.sync();
    fs.remove('/f');
    eraseBlockOf(fs, middle);
    expect(wholeOf(device).filter((version) => !contentOf(version).equals(A))).toEqual([]);
    expect(pastOf(device).find(({ isDeleted }) => isDeleted).missing).not.toEqual([]);
  });

  it('misses an old page that fails its ECC', () => {
    const { device, fs } = start(name, dir({ f: file(A) }));
    const { chip } = fs.volume.mounted;
    const at = chip.offsetOf(fileAt(fs, 'f').data.get(2).page);
    fs.remove('/f');
    for (const bit of [0, 1]) device.medium.flipBit(at, bit);
    expect(pastOf(device)).toMatchObject([{ missing: [{ start: chip.chunkSize, end: 2 * chip.chunkSize }] }]);
  });

  it('takes no hole for granted in a file that is written after its unlinking', () => {
    const { device, fs } = start(name);
    put(fs, '/f', A);
    const [object, { records }] = [fileAt(fs, 'f'), fs.editor];
    records.header(object, { parent: ID.unlinked, size: 0 });
    records.data(object, 3, B.subarray(0, 10));
    records.header(object, { parent: ID.deleted });
    expect(wholeOf(device).map(({ size }) => size)).toEqual([A.length]);
  });

  it('scrubs a bad block and the tail of a live chunk on a full device', () => {
    const { device, fs } = start(name);
    put(fs, '/gone', Buffer.alloc(40_000, 'SECRET'));
    const { chip, geometry } = fs.volume.mounted;
    const bad = Math.floor(
      fileAt(fs, 'gone').data.get(name === 'yaffs1' ? 40 : 10).page / geometry.pagesPerBlock,
    );
    fs.remove('/gone');
    put(fs, '/tail', Buffer.from('kept SECRET'));
    if (name === 'yaffs2') fs.editor.records.header(fileAt(fs, 'tail'), { size: 4 });
    else fs.truncate('/tail', 4);
    chip.markBad(bad);
    expect(() => put(device.edit(), '/ballast', noise(512 * K))).toThrow(/full/);
    const [before, codes] = [snapshotOf(device.mount()), []];
    const volume = mountOn(device.medium, device.found, { replay: true });
    const editor = volume.edit({
      now: () => 5,
      resizable: true,
      zlib,
      report: ({ code }) => codes.push(code),
    });
    editor.replay();
    editor.scrub();
    editor.close();
    expect(Buffer.from(device.bytes).includes('SECRET')).toBe(false);
    expect(codes).toEqual(['bad-block-wiped']);
    expect(device.mount().describe().badBlocks).toEqual([bad]);
    expect(JSON.stringify([...snapshotOf(device.mount())]) === JSON.stringify([...before])).toBe(true);
    expect([...errorsOf(device.mount()), ...pastOf(device)]).toEqual([]);
  });
});

it('brings back what YAFFS1 deleted by its header alone, whatever the order of its blocks', () => {
  const { device, fs } = start('yaffs1');
  put(fs, '/first', B);
  put(fs, '/f', A);
  fs.remove('/first');
  fs.editor.collect({});
  fs.editor.records.header(fileAt(fs, 'f'), { parent: ID.deleted, size: 0 });
  const [version] = wholeOf(device);
  expect(version).toMatchObject({ path: '/f', isDeleted: true });
  expect(contentOf(version).equals(A)).toBe(true);
});

it('keeps apart two files that had one id', () => {
  const { device, fs } = start('yaffs2');
  put(fs, '/one', A);
  const object = fileAt(fs, 'one');
  fs.remove('/one');
  const { records } = fs.editor;
  records.header(object, { parent: ID.root, name: 'two' });
  records.data(object, 2, B.subarray(0, 10));
  records.header(object, { parent: ID.deleted }, { shrink: true });
  const past = pastOf(device);
  expect(past).toMatchObject(['/one', '/two'].map((path) => ({ path, isDeleted: true, missing: [] })));
  expect(contentOf(past[1]).equals(Buffer.concat([Buffer.alloc(2 * K), B.subarray(0, 10)]))).toBe(true);
});

it('thins the versions of a large file that has one at each page, and keeps the last', () => {
  const versions = Array.from({ length: 200_000 }, (_, n) => ({ size: (n + 1) * K }));
  const chosen = new Budget(K).select(versions, 2 * versions.length);
  expect(chosen.length).toBeLessThan(100);
  expect(chosen.at(-1)).toBe(versions.at(-1));
  expect(new Budget(K).select(versions.slice(0, 1000), 2000)).toHaveLength(1000);
});

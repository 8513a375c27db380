import { expect, it } from 'vitest';
import { jffs2 } from '../../../src/formats/jffs2/format.js';
import { Device, snapshotOf } from '../../support/device.js';
import { contentOf, dir, file, noise, prose } from '../../support/trees.js';
import { differences } from '../../support/workload.js';
import { data, entry, folder, imageOf, obsolete, subfolder } from './nodes.js';

const K = 1024;
const at = (time) => ({ mtime: time, ctime: time });

/** Each version in words, with `?` for a missing byte. */
function past(...blocks) {
  return [...new Device(jffs2, imageOf(...blocks)).mount().history()].map((version) => {
    const text = contentOf(version);
    for (const { start, end } of version.missing) text.fill('?', start, end);
    return `${version.path} ${version.isDeleted ? 'deleted' : 'old'} ${text}`;
  });
}

it('lists a run of writes once, whatever garbage collection rewrote meanwhile', () => {
  const first = [entry(1, 1, 'f', 2), data(2, 1, 0, 'aa', 2), data(2, 2, 2, 'bbcc', 6)];
  const second = [
    data(2, 3, 0, 'XX', 6, at(9)),
    data(2, 4, 4, 'cc', 6, at(9)),
    data(2, 5, 2, 'YY', 6, at(9)),
  ];
  expect(past([...first, ...second, data(2, 6, 0, '', 0, at(20))])).toEqual([
    '/f old aabbcc',
    '/f old XXYYcc',
  ]);
});

it('doubts what an erased node may have overwritten, unless the file still shows it', () => {
  const nodes = [entry(1, 1, 'f', 2), data(2, 1, 0, 'aaaaaa', 6), data(2, 3, 0, 'bb', 6, at(9))];
  expect(past([...nodes, entry(1, 2, 'f', 0)])).toContain('/f deleted bb????');
  expect(past([...nodes, data(2, 4, 0, 'cccc', 6, at(20))])).toContain('/f old bb??aa');
});

it('does not take half of a write for a version', () => {
  const nodes = [data(2, 1, 0, 'aaaaaa', 6), data(2, 2, 0, 'bb', 6, at(9)), data(2, 4, 4, 'bb', 6, at(9))];
  expect(past([entry(1, 1, 'f', 2), ...nodes, entry(1, 2, 'f', 0)])).toEqual([
    '/f old aaaaaa',
    '/f old bb????',
    '/f deleted ????bb',
  ]);
});

it('ignores the size in a hole that Linux has copied', () => {
  const nodes = [data(2, 1, 0, 'aaaa', 4), data(2, 2, 4, 2, 5, at(30)), data(2, 3, 0, 'b', 6, at(20))];
  expect(past([entry(1, 1, 'f', 2), ...nodes, data(2, 4, 0, '', 5, at(30))])).toEqual([
    '/f old aaaa',
    '/f old aaaa\0\0',
    '/f old baaa\0\0',
  ]);
});

it('keeps apart the files that had one inode number', () => {
  const earlier = [entry(1, 1, 'one', 2, { mctime: 1 }), data(2, 1, 0, '', 0), data(2, 2, 0, 'aaaa', 4)];
  const born = { ...at(50), atime: 50 };
  const name = entry(1, 2, 'two', 2, { mctime: 50 });
  expect(past(earlier.map(obsolete), [data(2, 1, 0, '', 0, born), name])).toEqual(['/one deleted aaaa']);
  const unrelated = [name, data(2, 3, 0, 'b', 4, born)].map(obsolete);
  expect(past(earlier, unrelated)).toEqual(['/one old aaaa', '/two deleted b???']);
});

it('gives the path of the time, or one in /lost+found', () => {
  const made = [folder(2), subfolder(1, 1, 'd', 2, { mctime: 1 }), entry(2, 2, 'f', 3, { mctime: 2 })];
  const renamed = [subfolder(1, 2, 'e', 2, { mctime: 20 }), entry(1, 3, 'd', 0, { mctime: 20 })];
  const written = [data(3, 1, 0, 'a', 1, at(2)), data(3, 2, 0, 'b', 1, at(9))];
  const unnamed = [data(4, 1, 0, 'c', 1), entry(9, 1, 'g', 5), data(5, 1, 0, 'd', 1)];
  expect(past([...made, ...written, ...renamed, entry(2, 3, 'f', 0, { mctime: 30 }), ...unnamed])).toEqual([
    '/d/f old a',
    '/e/f deleted b',
    '/lost+found/#4 deleted c',
    '/lost+found/#9/g deleted d',
  ]);
});

it('thins out more versions than can be read, and says so', () => {
  const nodes = Array.from({ length: 40 }, (_, n) => data(2, n + 1, 0, `${n % 10}`, 2 ** 24));
  const volume = new Device(jffs2, imageOf([entry(1, 1, 'f', 2), ...nodes])).mount();
  const serials = [...volume.history()].map(({ serial }) => serial);
  expect([serials.length, serials[0], serials.at(-1)]).toEqual([15, 1, 39]);
  expect(volume.findings().map(({ code }) => code)).toContain('history-thinned');
});

it.each(['nor with summaries', 'nand'])('scrubs a full image, and can go on editing: %s', (name) => {
  const options = jffs2.trialDevices[name];
  const tree = dir({ text: file(prose(9 * K), { xattrs: { 'user.a': 'b' } }), fill: file('') });
  const device = Device.build({ format: jffs2, options: { ...options, size: 16 * options.eraseSize } }, tree);
  const fs = device.edit();
  fs.write('/text', 5 * K, Buffer.from('patch'));
  expect(() => fs.write('/fill', 0, noise(256 * K))).toThrow('full');
  const before = snapshotOf(fs.volume);
  fs.editor.scrub();
  const volume = device.mount();
  expect([differences(snapshotOf(volume), before), volume.check(), [...volume.history()]]).toEqual([
    [],
    [],
    [],
  ]);
  fs.remove('/fill');
  fs.setXattr('/', 'user.a', Buffer.from('b'));
  fs.editor.close();
  expect(snapshotOf(device.mount())).toEqual(snapshotOf(fs.volume));
});

it('recovers from a bad block, and wipes it but for its mark', () => {
  const device = Device.build(
    { format: jffs2, options: jffs2.trialDevices.nand },
    dir({ f: file('SECRET') }),
  );
  device.edit().volume.mounted.flash.markBad(0);
  expect([...device.mount().history()].map((version) => `${contentOf(version)}`)).toEqual(['SECRET']);
  device.edit().editor.scrub();
  expect(Buffer.from(device.bytes).includes('SECRET')).toBe(false);
  expect(device.mount().mounted.flash.badBlocks()).toEqual([0, 2]);
});

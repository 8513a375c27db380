import { expect, it } from 'vitest';
import { jffs } from '../../../src/formats/jffs/format.js';
import { Device, snapshotOf } from '../../support/device.js';
import { contentOf, dir, file, noise } from '../../support/trees.js';
import { differences } from '../../support/workload.js';
import { BLOCK, device, node, root } from './nodes.js';

const DELETED = { flags: 0x80 };

/** Each version in words, with `?` for a missing byte. */
function past(...nodes) {
  return [...new Device(jffs, device([root(), ...nodes])).mount().history()].map((version) => {
    const text = contentOf(version);
    for (const { start, end } of version.missing) text.fill('?', start, end);
    return `${version.path} ${version.isDeleted ? 'deleted' : 'old'} ${text}`;
  });
}

it('reads void nodes, and gives the path of the time', () => {
  const folder = (version, name) => node(2, version, { name, mode: 0o40755 });
  const first = node(3, 1, { pino: 2, name: 'f', data: 'aaaa', accurate: 0 });
  const second = node(3, 2, { pino: 2, data: 'bb', rsize: 2 });
  expect(
    past(folder(1, 'd'), first, second, folder(2, 'e'), node(3, 3, DELETED), node(2, 3, DELETED)),
  ).toEqual(['/d/f old aaaa', '/e/f deleted bbaa']);
});

it('counts the file that a rename replaced as deleted', () => {
  const files = [node(2, 1, { name: 'f', data: 'old' }), node(3, 1, { name: 'tmp', data: 'new' })];
  expect(past(...files, node(3, 2, { name: 'f', flags: 0x40, data: [2, 0, 0, 0] }))).toEqual([
    '/f deleted old',
  ]);
});

it('is sure of the size only where a node shows it', () => {
  const rewritten = node(2, 7, { name: 'f', data: 'aaaa', rsize: 4 });
  expect(past(rewritten, node(2, 8, DELETED))).toEqual(['/f deleted aaaa?']);
  expect(past(rewritten, node(2, 8, { rsize: 4 }))).toEqual(['/f old aaaa']);
  expect(past(rewritten, node(2, 8, { rsize: 6 }))).toEqual(['/f old aaaa??']);
});

it('doubts all that came before a lost node', () => {
  const nodes = [node(2, 1, { name: 'f', data: 'aaaa' }), node(2, 3, { offset: 4, data: 'b' })];
  expect(past(...nodes, node(2, 4, DELETED))).toEqual(['/f old aaaa', '/f deleted ????b']);
});

it.each([12 * BLOCK, undefined])(
  'scrubs a full or unpadded image, and can go on editing: size %s',
  (size) => {
    const tree = dir({ gone: file('SECRET'), fill: file(noise(2 * BLOCK)) });
    const flash = Device.build({ format: jffs, options: { size, eraseSize: BLOCK } }, tree);
    const fs = flash.edit();
    if (size) expect(() => fs.write('/fill', 5, noise(size))).toThrow('full');
    fs.remove('/gone');
    const before = snapshotOf(fs.volume);
    fs.editor.scrub();
    const volume = flash.mount();
    expect([differences(snapshotOf(volume), before), volume.check(), [...volume.history()]]).toEqual([
      [],
      [],
      [],
    ]);
    expect(Buffer.from(flash.bytes).includes('gone')).toBe(false);
    fs.truncate('/fill', 9);
    expect(snapshotOf(flash.mount())).toEqual(snapshotOf(fs.volume));
  },
);

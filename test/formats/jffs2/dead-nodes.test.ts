import { expect, it } from 'vitest';
import { jffs2 } from '../../../src/formats/jffs2/format.js';
import { isLogNode } from '../../../src/formats/jffs2/structures/nodes.js';
import { simulate } from '../../../src/node/index.js';
import { Device, snapshotOf } from '../../support/device.js';
import { buildBytes } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';
import { data, entry, imageOf } from './nodes.js';

const K = 1024;
const nodesOf = (device) =>
  device
    .mount()
    .mounted.model.blocks.flatMap(({ items }) => items)
    .filter(isLogNode);

function edited(options) {
  const tree = dir({ gone: file('x'), kernel: file(noise(40 * K)), old: file('o'), replaced: file('r') });
  const device = Device.build({ format: jffs2, options: { eraseSize: 16 * K, ...options } }, tree);
  const fs = device.edit();
  const { editor, volume } = fs;
  const kernel = volume.lookup(1, 'kernel');
  editor.remove({ directory: 1, name: 'gone' });
  editor.rename({ directory: 1, name: 'old' }, { directory: 1, name: 'replaced' });
  editor.write(kernel, 0, noise(40 * K, 2));
  for (const value of ['first', 'second']) editor.setXattr(kernel, 'user.k', Buffer.from(value));
  const expected = snapshotOf(volume);
  editor.close();
  expect(snapshotOf(device.mount())).toEqual(expected);
  expect(device.mount().check()).toEqual([]);
  return nodesOf(device);
}

it.each([{ size: 256 * K }, {}])('marks every dead node on plain NOR: %j', (options) => {
  const dead = edited(options).filter(({ live }) => !live);
  expect(new Set(dead.map(({ kind }) => kind))).toEqual(new Set(['inode', 'dirent', 'xattr', 'xref']));
  expect(dead.filter(({ marked }) => !marked)).toEqual([]);
});

it.each([
  { size: 256 * K, summary: true },
  { size: 256 * K, cleanMarkerSize: 0 },
  { size: 256 * K, cleanMarkerSize: 16 },
  { size: 256 * K, pageSize: 512 },
  { summary: true },
  { cleanMarkerSize: 0 },
])('marks nothing, and leaves no cancelled entry, in %j', (options) => {
  const nodes = edited(options);
  expect(nodes.filter(({ marked }) => marked)).toEqual([]);
  const names = nodes.filter(({ kind, ino }) => kind === 'dirent' && ino !== 0).map(({ name }) => name);
  expect(names.sort()).toEqual(['kernel', 'replaced']);
});

it('marks what an earlier writer left unmarked, but only in an image that it changes', () => {
  const bytes = imageOf([entry(1, 1, 'f', 2), data(2, 1, 0, 'x', 1), entry(1, 2, 'f', 0)]);
  const device = new Device(jffs2, bytes);
  device.edit().editor.close();
  expect(bytes.equals(device.bytes)).toBe(true);
  const { editor } = device.edit();
  editor.setAttributes(1, { uid: 1 });
  editor.close();
  expect(nodesOf(device).map(({ marked }) => marked)).toEqual([true, true, true, false]);
});

it('never holds the nodes of a simulated device in memory alone', async () => {
  const bytes = buildBytes('jffs2', dir({ f: file(noise(20 * K)) }), { eraseSize: 16 * K });
  const options = { workload: 'config', steps: 100, powerCuts: 100 };
  await expect(simulate(bytes, { ...options, size: 64 * K })).rejects.toThrow(/give --size 80k or more/i);
  expect((await simulate(bytes, { ...options, size: 80 * K })).powerCuts.failures).toEqual([]);
});

import { describe, expect, it } from 'vitest';
import { f2fs } from '../../../src/formats/f2fs/format.js';
import { BlockMap } from '../../../src/formats/f2fs/tree/block-map.js';
import { Device, errorsOf } from '../../support/device.js';
import { contentOf, dir, file, noise, prose } from '../../support/trees.js';

const BLOCK = 4096;
const build = (tree, options = {}) =>
  Device.build({ format: f2fs, options: { size: 48 << 20, ...options } }, tree);

function change(device, work) {
  const fs = device.edit();
  device.time++;
  work(fs);
  fs.editor.close();
}

function addressOf(device, name, index) {
  const volume = device.mount();
  const { fs } = volume.mounted;
  return new BlockMap(fs, fs.inode(volume.lookup(volume.root, name))).address(index);
}

const pastOf = (device) => [...device.mount().history()];

describe('F2FS history', () => {
  it('brings back a file with nodes of its own from a deleted folder, after later edits', () => {
    const content = noise(1000 * BLOCK + 5);
    const device = build(dir({ a: dir({ big: file(content) }), other: file('x') }));
    for (const path of ['/a/big', '/a', '/other']) change(device, (fs) => fs.remove(path));
    const version = pastOf(device).find(({ path }) => path === '/a/big');
    expect(version).toMatchObject({ isDeleted: true, missing: [] });
    expect(content.equals(contentOf(version))).toBe(true);
  });

  it('counts a discarded block as missing', () => {
    const device = build(dir({ f: file(noise(3 * BLOCK)) }));
    const address = addressOf(device, 'f', 1);
    change(device, (fs) => fs.remove('/f'));
    device.medium.store.fill(address * BLOCK, BLOCK, 0);
    expect(pastOf(device)).toMatchObject([{ missing: [{ start: BLOCK, end: 2 * BLOCK }] }]);
  });

  it('doubts the blocks that a file kept through a change, as Linux writes in place', () => {
    const device = build(dir({ f: file(noise(3 * BLOCK)) }));
    change(device, (fs) => fs.write('/f', 0, noise(BLOCK, 2)));
    expect(pastOf(device)).toMatchObject([{ isDeleted: false, missing: [{ start: BLOCK, end: 3 * BLOCK }] }]);
  });

  it('reads compressed versions, and scrubs them and the slack of live clusters', () => {
    const content = prose(8 * BLOCK);
    const device = build(dir({ gone: file(content), kept: file(content) }), { compression: ['lz4'] });
    const [gone, kept] = ['gone', 'kept'].map((name) => addressOf(device, name, 1));
    change(device, (fs) => fs.remove('/gone'));
    expect(Buffer.from(content).equals(contentOf(pastOf(device)[0]))).toBe(true);
    const last = [3, 2].map((index) => addressOf(device, 'kept', index)).find((at) => at < 2 ** 31) ?? kept;
    device.medium.store.write((last + 1) * BLOCK - 6, Buffer.from('SECRET'));
    change(device, (fs) => fs.editor.scrub());
    const { store } = device.medium;
    expect(store.read(gone * BLOCK, BLOCK).some(Boolean)).toBe(false);
    expect(Buffer.from(store.read(last * BLOCK, BLOCK)).includes('SECRET')).toBe(false);
    expect(errorsOf(device.mount())).toEqual([]);
  });
});

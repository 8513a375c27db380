// Damage that looks like a hole or an empty block, and that a plain read must still report.
import { expect, it } from 'vitest';
import { INO } from '../../../src/formats/f2fs/layout.js';
import { BlockMap } from '../../../src/formats/f2fs/tree/block-map.js';
import { Directory } from '../../../src/formats/f2fs/tree/directory.js';
import { snapshotOf } from '../../support/device.js';
import { dir, file, noise } from '../../support/trees.js';
import { BLOCK, crafted, repair } from './crafting.js';
import { sparseDevice } from './support.js';

const many = (prefix) =>
  dir(Object.fromEntries(Array.from({ length: 300 }, (_, n) => [prefix + n, file('')])));
const sound = sparseDevice(
  dir({ a: many('a'), b: many('b'), big: file(Buffer.alloc(900 * BLOCK, noise(5001))) }),
);
const volume = sound.mount();
const { fs } = volume.mounted;
const inodeOf = (name) => fs.inode(volume.lookup(INO.root, name));
const blockOf = (name, index) => new BlockMap(fs, inodeOf(name)).address(index) * BLOCK;
const nodeAt = (nid) => fs.nat.get(nid).address * BLOCK;
const big = inodeOf('big');
const direct = nodeAt(big.node.word(big.words.nids));
const copyOf = (offset) => Buffer.from(sound.medium.store.read(offset, BLOCK));

function damaged(offset, bytes) {
  const device = sound.clone();
  device.medium.store.write(offset, bytes);
  return device;
}

function codesAfterReading(device) {
  const mounted = device.mount();
  snapshotOf(mounted);
  return mounted.findings().map(({ code }) => code);
}

it.each([
  ['a zeroed first dentry block', 'bad-dots', blockOf('a', 0), Buffer.alloc(BLOCK)],
  ['a zeroed later dentry block', 'lost-entries', blockOf('a', 1), Buffer.alloc(BLOCK)],
  ["another directory's first block", 'bad-dots', blockOf('a', 0), copyOf(blockOf('b', 0))],
  ["another directory's later block", 'lost-entries', blockOf('a', 1), copyOf(blockOf('b', 1))],
  ['a dentry block twice', 'duplicate-name', blockOf('a', 1), copyOf(blockOf('a', 0))],
  [
    'a changed name',
    'bad-hash',
    blockOf('a', 1) + copyOf(blockOf('a', 1)).lastIndexOf('a'),
    Buffer.from('z'),
  ],
  ["a directory's link count", 'link-count', nodeAt(inodeOf('a').ino) + 12, Uint8Array.of(3)],
  ['a zeroed direct node', 'bad-data', direct, Buffer.alloc(BLOCK)],
  ['a zeroed sector of a direct node', 'block-count', direct, Buffer.alloc(512)],
  ['a zeroed sector of an inode', 'block-count', nodeAt(big.ino) + 512, Buffer.alloc(512)],
])('reports %s as %s', (_, code, offset, bytes) => {
  expect(codesAfterReading(damaged(offset, bytes))).toContain(code);
});

it('reports the damage when a name is not found', () => {
  const mounted = damaged(blockOf('a', 0), Buffer.alloc(BLOCK)).mount();
  expect(mounted.lookup(inodeOf('a').ino, 'a0')).toBeUndefined();
  expect(mounted.findings()).toContainEqual(expect.objectContaining({ code: 'bad-dots' }));
});

it('takes an empty dentry block for no damage while every file has its name', () => {
  const device = crafted((each) => {
    const root = new Directory(each, each.inode(INO.root));
    for (let n = 0; n < 300; n++) root.add(`n${n}`, INO.root, 0);
    const added = root.entries().filter(({ type }) => type === 0);
    for (const entry of added.filter(({ block }) => block === 0)) root.remove(entry);
    each.dirtyBlocks.get(INO.root).get(1).fill(0);
  });
  expect(codesAfterReading(device)).toEqual([]);
});

it.each([
  ['addresses', direct, 512],
  ['an inode', nodeAt(big.ino), BLOCK],
])('says that data is lost when it repairs zeroed %s', (_, offset, length) => {
  expect(repair(damaged(offset, Buffer.alloc(length)))).toContainEqual(
    expect.objectContaining({ code: 'data-lost', paths: ['/big'] }),
  );
});

// Images that are wrong on purpose. Each is put to every use, and must then repair cleanly.

import { describe, expect, it } from 'vitest';
import {
  ADDRESS,
  ADVISE,
  CHECKPOINT_FLAG,
  DENTRY_TYPE,
  FEATURE,
  INO,
  INODE_FLAG,
  LE,
  XATTR_HEADER,
} from '../../../src/formats/f2fs/layout.js';
import { areasFor } from '../../../src/formats/f2fs/structures/geometry.js';
import { writeFooter } from '../../../src/formats/f2fs/structures/node.js';
import { BlockMap } from '../../../src/formats/f2fs/tree/block-map.js';
import { Directory } from '../../../src/formats/f2fs/tree/directory.js';
import { writeXattrs } from '../../../src/formats/f2fs/tree/xattr.js';
import { mountOn } from '../../../src/vfs/contract/format.js';
import { walkVolume } from '../../../src/vfs/tree/walk.js';
import { errorsOf, snapshotOf } from '../../support/device.js';
import { noise } from '../../support/trees.js';
import {
  BLOCK,
  CONTENT,
  contentAt,
  crafted,
  NEW_FILE,
  repair,
  TREE,
  withCheckpoint,
  withSuperblocks,
} from './crafting.js';
import { sparseDevice } from './support.js';

/** Gives block `index` of the file the address `addressAt(index)`. */
function point(fs, inode, count, addressAt) {
  const map = new BlockMap(fs, inode);
  for (let index = 0, leaf = map.leafOf(0); index < count; index++) {
    if (index === leaf.first + leaf.count) leaf = map.leafOf(index, true);
    map.store(leaf, index, addressAt(index));
  }
  inode.set({ size: count * BLOCK });
}

/** `change` gets the block of a new file's fsynced inode. */
function withFsync(change) {
  const device = sparseDevice(TREE);
  const fs = device.edit();
  fs.create('/new', NEW_FILE);
  fs.write('/new', 0, noise(5000));
  fs.fsync('/new');
  const inode = fs.volume.mounted.fs.inode(fs.volume.lookup(INO.root, 'new'));
  const [{ offset }] = device.mount().pending();
  change(inode, offset / BLOCK, fs.volume.mounted.fs);
  device.medium.store.write(offset, inode.node.bytes);
  return device;
}

/** As ls, cat, extract, dump, history and map do. Returns how many bytes the files gave. */
function useEveryWay(volume) {
  let bytes = 0;
  for (const { stat } of walkVolume(volume)) {
    volume.xattrs(stat.ino);
    if (stat.type !== 'file') continue;
    for (const chunk of volume.read(stat.ino)) bytes += chunk.bytes.length;
    volume.mapFile(stat.ino);
  }
  for (const _ of volume.dump({}));
  for (const _ of volume.history());
  volume.usage();
  volume.describe();
  return bytes;
}

function expectRepaired(device, code) {
  useEveryWay(device.mount());
  expect(errorsOf(device.mount()).map((finding) => finding.code)).toContain(code);
  const actions = repair(device);
  expect(device.mount().check()).toEqual([]);
  return actions;
}

const LZ4 = { compression: ['lz4'] };

describe('what Linux refuses, though no data is lost', () => {
  const flagged =
    (flags) =>
    (_, { small }) =>
      small.set({ flags });
  it.each([
    ...[
      { logSectorSize: 8 },
      { logSectorsPerBlock: 0 },
      { segmentCount: 9 },
      { segmentCount: 9999 },
      { sectionsPerZone: 0 },
      { coldExtensions: 65 },
      { metaIno: 7 },
      { blockCount: 2 ** 60 },
      { features: FEATURE.inode_crtime },
    ].map((fields) => [
      JSON.stringify(fields),
      'bad-superblock',
      () => withSuperblocks(sparseDevice(TREE), fields),
    ]),
    ...[
      { userBlocks: 0 },
      { userBlocks: 2 ** 40 },
      { userBlocks: 5 },
      { reservedSegments: 0 },
      { allocationTypes: Uint8Array.of(2) },
    ].map((fields) => [JSON.stringify(fields), 'checkpoint-mismatch', () => withCheckpoint(fields)]),
    [
      'folding without the feature',
      'bad-inode',
      () => crafted((_, { d }) => d.set({ flags: INODE_FLAG.casefold })),
    ],
    ['an alias without a device', 'bad-inode', () => crafted(flagged(INODE_FLAG.deviceAlias))],
    ['compressed inline data', 'bad-inode', () => crafted(flagged(INODE_FLAG.compressed), LZ4)],
    ['a level for LZ4', 'bad-inode', () => crafted((_, { f }) => f.setExtra('compressFlags', 99 << 8), LZ4)],
    [
      'a directory with no cluster size',
      'bad-inode',
      () => crafted((_, { d }) => d.set({ flags: INODE_FLAG.compressed }), LZ4),
    ],
    [
      'too many buckets',
      'bad-inode',
      () =>
        crafted((fs) => {
          const root = fs.inode(INO.root);
          root.set({ directoryLevel: 200 });
          fs.markDirty(root.node);
        }),
    ],
    [
      'a malformed ACL',
      'bad-xattr',
      () => crafted((fs, { f }) => writeXattrs(fs, f, [{ prefix: 2, name: '', value: noise(7) }])),
    ],
    [
      "a hash for '..'",
      'bad-hash',
      () =>
        crafted((fs, { d }) => {
          const directory = new Directory(fs, d);
          directory.replace(directory.find('..'), { hash: 1 });
        }),
    ],
    [
      "a summary's version",
      'ssa-mismatch',
      () => crafted((fs, { f }) => fs.nat.set(f.ino, { ...fs.nat.get(f.ino), version: 9 })),
    ],
    [
      'a directory cycle',
      'directory-link',
      () => crafted((fs, { d, e }) => new Directory(fs, e).add('up', d.ino, DENTRY_TYPE.dir)),
    ],
    [
      'a named file in the orphan list',
      'bad-recovery',
      () => crafted((fs, { f }) => fs.checkpoint.orphans.push(f.ino)),
    ],
    [
      'the root in the orphan list',
      'bad-recovery',
      () => crafted((fs) => fs.checkpoint.orphans.push(INO.root)),
    ],
    [
      'a lost quota file',
      'bad-node',
      () => crafted((fs) => fs.nat.release(fs.sb.userQuotaIno), { features: ['quota'] }),
    ],
    [
      'a looping fsync chain',
      'bad-recovery',
      () => withFsync(({ node }, next) => writeFooter(node.bytes, { next })),
    ],
    [
      'an fsync of the root',
      'bad-recovery',
      () => withFsync(({ node }) => writeFooter(node.bytes, { nid: INO.root, ino: INO.root })),
    ],
    [
      'an fsynced name with a slash',
      'bad-recovery',
      () => withFsync((inode) => inode.set({ name: Buffer.from('a/b') })),
    ],
    [
      "an fsync over a directory's name",
      'bad-recovery',
      () => withFsync((inode) => inode.set({ name: Buffer.from('d'), nameLength: 1 })),
    ],
    [
      'an fsync with impossible flags',
      'bad-recovery',
      () => withFsync((inode) => inode.set({ flags: INODE_FLAG.casefold })),
    ],
  ])('%s is %s', (_, code, make) => {
    const device = make();
    expectRepaired(device, code);
    expect(contentAt(device, '/f').equals(CONTENT)).toBe(true);
    expect(contentAt(device, '/small').toString()).toBe('hello');
  });
});

it.each([
  [{ features: FEATURE.device_alias }, /device aliases/],
  [{ features: FEATURE.casefold, encoding: 2 }, /encoding number 2/],
  [areasFor(2 ** 32 - 1, BLOCK, false), /ends before its first file/],
])('refuses the superblock %# by name', (fields, message) => {
  expect(() => withSuperblocks(sparseDevice(TREE), fields).mount()).toThrow(message);
});

it('refuses the old place of a large NAT bitmap by name', () => {
  expect(() =>
    withCheckpoint({ flags: CHECKPOINT_FLAG.largeNatBitmap | CHECKPOINT_FLAG.unmounted }).mount(),
  ).toThrow(/large NAT bitmap/);
});

it('does not write quotas over a file that the superblock takes for theirs', () => {
  const device = sparseDevice(TREE, { features: ['quota'] });
  withSuperblocks(device, { userQuotaIno: device.mount().lookup(INO.root, 'f') });
  expect(() => repair(device)).toThrow(/part of the tree/);
});

it.each([
  ['extra fields of no size', (inode) => inode.setExtra('size', 0)],
  ['inline xattrs of no size', (inode) => inode.setExtra('inlineXattrWords', 0)],
  ['clusters of one block', (inode) => inode.setExtra('logClusterSize', 0)],
])('does not read a file with %s from the wrong addresses', (_, change) => {
  const device = crafted((_, { f }) => change(f), { ...LZ4, features: ['flexible_inline_xattr'] });
  expect(device.mount().lookup(INO.root, 'f')).toBeUndefined();
  expectRepaired(device, 'dangling-entry');
});

it('reads xattrs whatever their header holds, and a link whatever its size, as Linux does', () => {
  const device = crafted((fs, { small, link }) => {
    XATTR_HEADER.set('magic', small.inlineXattrs, LE, 1);
    const address = new BlockMap(fs, fs.inode(INO.root)).address(0) + 100;
    fs.disk.write(address, Buffer.concat([Buffer.from('target')], BLOCK));
    link.inlineArea.fill(0);
    link.mark('data', false);
    point(fs, link, 2, (index) => (index === 0 ? address : ADDRESS.none));
  });
  const tree = snapshotOf(device.mount());
  expect([tree.get('/small').xattrs, tree.get('/link').target]).toEqual(['user.a=b', 'target']);
});

it('rolls a name forward into an encrypted, folding directory with the hash that the inode keeps', () => {
  const device = crafted((_, { d }) => d.set({ flags: INODE_FLAG.casefold }), {
    features: ['casefold', 'encrypt'],
  });
  const operations = device.edit();
  const { fs } = operations.volume.mounted;
  const parent = operations.volume.lookup(INO.root, 'd');
  const ino = operations.editor.create({ directory: parent, name: 'CIPHERTEXT' }, NEW_FILE);
  fs.inode(ino).set({ name: Buffer.from('CIPHERTEXT\x04\x03\x02\x01') });
  operations.editor.fsync(ino);
  const stored = mountOn(device.medium, device.found, { replay: false }).mounted.fs;
  stored.inode(parent).set({ advise: ADVISE.encrypted });
  stored.disk.write(stored.nat.get(parent).address, stored.inode(parent).node.bytes);
  const recovered = device.mount().mounted.fs;
  expect(new Directory(recovered, recovered.inode(parent)).entries()).toContainEqual(
    expect.objectContaining({ ino, hash: 0x01020304 }),
  );
});

it('finds a folded name that another kernel hashed differently', () => {
  const name = Buffer.from('love\u2764\ufe0f').toString('latin1');
  const change = (fs, { d, f }) => {
    d.set({ flags: INODE_FLAG.casefold });
    new Directory(fs, d).add(name, f.ino, DENTRY_TYPE.file, 12_345);
  };
  const volume = crafted(change, { features: ['casefold'] }).mount();
  expect(volume.lookup(volume.lookup(INO.root, 'd'), name)).toBe(volume.lookup(INO.root, 'f'));
});

it('keeps four summaries in each 16 KiB block with packed_ssa', () => {
  const device = sparseDevice(TREE, { blockSize: 4 * BLOCK, features: ['packed_ssa'] });
  repair(device);
  const volume = device.mount();
  const { disk, sb } = volume.mounted.fs;
  // The repair has closed segments 0 and 1, which start with the root's block and the file's.
  const block = Buffer.from(disk.read(sb.ssaAt));
  expect([0, BLOCK].map((at) => block.readUInt32LE(at))).toEqual([INO.root, volume.lookup(INO.root, 'f')]);
  expect(volume.check()).toEqual([]);
});

it('takes a block among the nodes from a file, and leaves the node', () => {
  const device = crafted((fs, { f, link }) => {
    const map = new BlockMap(fs, f);
    map.store(map.leafOf(0), 1, fs.nat.get(link.ino).address);
  });
  expect(expectRepaired(device, 'shared-block')).toMatchObject([
    { code: 'data-lost', ranges: [{ start: BLOCK, end: 2 * BLOCK }] },
  ]);
});

it('stays mountable when the quota files grow on a full volume', () => {
  const device = sparseDevice(TREE, { features: ['quota'] });
  const { volume, editor } = device.edit();
  const { checkpoint } = volume.mounted.fs;
  checkpoint.userBlocks = checkpoint.validBlocks;
  editor.setAttributes(volume.lookup(INO.root, 'f'), { uid: 2 ** 30 });
  editor.close();
  expect(device.mount().check()).toEqual([]);
});

describe('a truncated dump', () => {
  it.each([{}, LZ4])('with %j says which bytes a repair turns to zeros', (options) => {
    const device = sparseDevice(TREE, options);
    const operations = device.edit();
    for (const log of [1, 2]) operations.editor.logs.advance(log);
    operations.write('/f', 4 * BLOCK, CONTENT.subarray(4 * BLOCK));
    operations.editor.close();
    const { sb } = operations.volume.mounted.fs;
    device.medium.store.resize((sb.mainAt + 6 * 512) * BLOCK);
    const lost = expectRepaired(device, 'truncated-image').flatMap(({ ranges }) => ranges);
    expect([lost[0].start, lost.at(-1).end]).toEqual([4 * BLOCK, 8 * BLOCK]);
  });

  it('is not extended by terabytes', () => {
    const device = sparseDevice(TREE, { size: 2 ** 34 });
    device.medium.store.resize(2 ** 28);
    expect(() => repair(device)).toThrow(/at most 4 GiB/);
  });
});

describe('a small image that claims much', () => {
  const CLAIMED = 15_000;

  it('gives no more data than it has blocks', () => {
    const device = crafted((fs, { f }) => {
      const address = new BlockMap(fs, f).address(0);
      point(fs, f, CLAIMED, (index) => address + (index % 256));
    });
    const volume = device.mount();
    expect(useEveryWay(volume)).toBeLessThanOrEqual(device.medium.store.size);
    expect(volume.findings()).toMatchObject([{ code: 'block-count' }, { code: 'bad-data', paths: ['/f'] }]);
    expect(volume.check().length).toBeLessThan(30);
  });

  it('unpacks a shared cluster once in a check, and a repair drops the copies whole', () => {
    const device = crafted((fs, { f }) => {
      const cluster = [0, 1, 2, 3].map((index) => new BlockMap(fs, f).address(index));
      point(fs, f, 400, (index) => cluster[index % 4]);
    }, LZ4);
    expectRepaired(device, 'shared-block');
    expect(contentAt(device, '/f').equals(Buffer.concat([CONTENT.subarray(0, 4 * BLOCK)], 400 * BLOCK))).toBe(
      true,
    );
  });

  it('lists a directory block once', () => {
    const device = crafted((fs) => {
      const root = fs.inode(INO.root);
      const address = new BlockMap(fs, root).address(0);
      point(fs, root, 5000, () => address);
    });
    expect(device.mount().list(INO.root)).toHaveLength(4);
    expectRepaired(device, 'shared-block');
  });

  it('does not follow a node that names itself', () => {
    const device = crafted((fs, { f }) => {
      new BlockMap(fs, f).leafOf(5000, true);
      const indirect = [...fs.dirtyNodes.values()].find(({ isIndirect }) => isIndirect);
      for (let word = 0; word < 1018; word++) indirect.setWord(word, indirect.nid);
      f.set({ size: 2 ** 41 });
    });
    expectRepaired(device, 'bad-node');
  });
});

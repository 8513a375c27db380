import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import {
  EXTENT,
  EXTENT_HEADER,
  EXTENT_INDEX,
  EXTENT_MAGIC,
  INO,
  INODE_FLAG,
  LE,
  SUPERBLOCK_AT,
} from '../../../src/formats/ext/layout.js';
import { findEntry } from '../../../src/formats/ext/read/directory.js';
import { openFilesystem } from '../../../src/formats/ext/read/mount.js';
import { entryOffset } from '../../../src/formats/ext/structures/extent-node.js';
import { writeHome } from '../../../src/formats/ext/structures/filesystem.js';
import { Inode } from '../../../src/formats/ext/structures/inode.js';
import { parseSuperblock } from '../../../src/formats/ext/structures/superblock.js';
import { Disk } from '../../../src/mtd/chip/disk.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { run, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { bytesOf } from '../../support/images.js';
import { noise } from '../../support/trees.js';

/** A small image by mke2fs with the sample tree and `/big`, and the means to tamper with it. */
export function made(flags, size = '3M') {
  const at = scratch();
  const image = at('image');
  const debugfs = (...commands) => run('debugfs', ['-w', '-f', '-', image], { input: commands.join('\n') });
  const mke2fs = run('mke2fs', ['-q', '-b', '1024', ...flags.split(' '), '-d', SAMPLE_TREE, image, size]);
  expect(mke2fs.status, mke2fs.stderr).toBe(0);
  writeFileSync(at('big'), noise(30_000));
  debugfs(`write ${at('big')} big`);
  return {
    ...{ at, image, debugfs },
    bytes: () => readFileSync(image),
    blockOf: (path, logical) => Number(run('debugfs', ['-R', `bmap ${path} ${logical}`, image]).stdout),
    e2fsckPasses: () => run('e2fsck', ['-fn', image]).status === 0,
  };
}

/** `bytes` after `change` has been at the file system in them, with no regard for its journal. */
export function tampered(bytes, change) {
  const store = new Overlay(memorySource(bytes));
  const { blockSize, blockCount } = parseSuperblock(bytes.subarray(SUPERBLOCK_AT));
  const disk = new Disk(new Medium(store), blockSize, blockCount);
  const fs = openFilesystem(disk);
  const inodeAt = (path) =>
    path
      .split('/')
      .filter(Boolean)
      .reduce((parent, name) => new Inode(fs, findEntry(parent, name).ino), new Inode(fs, INO.root));
  change({ fs, disk, inodeAt });
  writeHome(fs.takeChanges(), disk);
  return bytesOf(store);
}

/** The root or a node of an extent tree, from `[logical, block, length]`. */
export function writeExtents(bytes, depth, entries) {
  const limit = Math.floor(bytes.length / EXTENT.size) - 1;
  EXTENT_HEADER.write(bytes.fill(0), LE, { magic: EXTENT_MAGIC, count: entries.length, limit, depth });
  for (const [index, [logical, block, length]] of entries.entries())
    (depth > 0 ? EXTENT_INDEX : EXTENT).write(bytes, LE, { logical, block, length }, entryOffset(index));
}

export function giveExtents(inode, depth, entries) {
  inode.fs.setFeature('extent', true);
  inode.set({ flags: INODE_FLAG.extents });
  writeExtents(inode.changeMap(), depth, entries);
}

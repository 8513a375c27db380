import { CHECKPOINT, LE, SUPERBLOCK, SUPERBLOCK_AT } from '../../../src/formats/f2fs/layout.js';
import { packAt } from '../../../src/formats/f2fs/structures/checkpoint.js';
import { writeCheckpoint } from '../../../src/formats/f2fs/write/checkpoint.js';
import { mountOn } from '../../../src/vfs/contract/format.js';
import { walkVolume } from '../../../src/vfs/tree/walk.js';
import { snapshotOf } from '../../support/device.js';
import { dir, file, prose, symlink } from '../../support/trees.js';
import { resealPack, sparseDevice } from './support.js';

export const BLOCK = 4096;
export const NEW_FILE = { type: 'file', mode: 0o644, uid: 0, gid: 0, atime: 9, mtime: 9, ctime: 9 };
export const CONTENT = prose(8 * BLOCK);
export const TREE = dir({
  d: dir({ e: dir() }),
  f: file(CONTENT),
  small: file('hello', { xattrs: { 'user.a': 'b' } }),
  link: symlink('f'),
});

/** `change` gets the file system and the inodes by name. What it does to them goes into a checkpoint unchecked. */
export function crafted(change, options = {}) {
  const device = sparseDevice(TREE, options);
  const { volume, editor } = device.edit();
  const { fs } = volume.mounted;
  const inodes = Object.fromEntries(
    [...walkVolume(volume)].map(({ name, stat }) => [name, fs.inode(stat.ino)]),
  );
  fs.enforcesSpace = false;
  change(fs, inodes);
  for (const { node } of Object.values(inodes)) fs.markDirty(node);
  writeCheckpoint(fs, editor.logs);
  return device;
}

export function withSuperblocks(device, fields, copies = [0, 1]) {
  const { store } = device.medium;
  for (const copy of copies) {
    const bytes = Buffer.from(store.read(copy * BLOCK + SUPERBLOCK_AT, SUPERBLOCK.size));
    SUPERBLOCK.write(bytes, LE, fields);
    store.write(copy * BLOCK + SUPERBLOCK_AT, bytes);
  }
  return device;
}

export function withCheckpoint(fields, device = sparseDevice(TREE)) {
  const { sb, checkpoint, disk } = device.mount().mounted.fs;
  const start = packAt(sb, checkpoint.pack);
  const bytes = Buffer.from(disk.read(start));
  CHECKPOINT.write(bytes, LE, fields);
  device.medium.store.write(start * BLOCK, bytes);
  resealPack(device.medium.store, sb, start);
  return device;
}

export function repair(device) {
  const volume = mountOn(device.medium, device.found, { replay: true });
  return volume.edit({ now: () => 9 }).repair();
}

export const contentAt = (device, path) => snapshotOf(device.mount()).get(path).content;

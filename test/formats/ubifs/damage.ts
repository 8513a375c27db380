// One image for each kind of damage, with what fsck must say of it and what a repair must leave.
import { zlib } from '../../../src/codecs/compression/zlib/zlib.js';
import { ubifs } from '../../../src/formats/ubifs/format.js';
import {
  BRANCH,
  DATA,
  ENTRY,
  INDEX,
  INODE,
  LE,
  MASTER,
  SUPERBLOCK,
} from '../../../src/formats/ubifs/layout.js';
import { readLpt } from '../../../src/formats/ubifs/lpt/read.js';
import { writeFreshLpt } from '../../../src/formats/ubifs/lpt/write.js';
import { dataKey, dentKey, inodeKey, xentKey } from '../../../src/formats/ubifs/structures/key.js';
import { mountOn } from '../../../src/vfs/contract/format.js';
import { Device, snapshotOf } from '../../support/device.js';
import { buildBytes, flipped } from '../../support/images.js';
import { dir, file, noise, prose, sha256, symlink } from '../../support/trees.js';
import { LEB_SIZE, mountBytes, offsetOf, PAGE_SIZE, withNode } from './samples.js';

export const GEOMETRY = {
  pageSize: PAGE_SIZE,
  lebSize: LEB_SIZE,
  maxLebCount: 64,
  journalSize: 4 * LEB_SIZE,
};
export const NOISE = noise(10_000);
const TREE = dir({
  etc: dir({
    noise: file(NOISE),
    tagged: file('tagged', { xattrs: { 'user.a': 'value' } }),
    link: symlink('noise'),
  }),
  usr: dir({ lib: dir({ text: file(prose(30_000)) }) }),
  many: dir(Object.fromEntries(Array.from({ length: 30 }, (_, n) => [`file${n}`, file(`${n}`)]))),
});

export const SOUND = buildBytes('ubifs', TREE, GEOMETRY);
const volume = mountBytes(SOUND);
const { fs, master, node: masterNode } = volume.mounted;
export const inumOf = (path) =>
  path
    .split('/')
    .filter(Boolean)
    .reduce((directory, name) => volume.lookup(directory, name), 1);
const inodeOf = (path) => fs.tnc.lookup(inodeKey(inumOf(path)));
const entryOf = (path, name) => fs.tnc.lookup(dentKey(inumOf(path), name, 'r5'), name);
export const blockOf = (path, block) => fs.tnc.lookup(dataKey(inumOf(path), block));
const xattrEntry = fs.tnc.lookup(xentKey(inumOf('etc/tagged'), 'user.a', 'r5'), 'user.a');
const xattrInode = fs.tnc.lookup(inodeKey(fs.entry(inumOf('etc/tagged'), 'user.a', 3).inum));
const znodes = fs.tnc.allZnodes();
const znodeOfText = znodes.find(({ branches }) => branches.includes(blockOf('usr/lib/text', 3)));

/** Spoils the end of a node beyond what its CRC can locate. */
export function smashed(bytes, place) {
  const end = offsetOf(place) + place.len;
  return Buffer.from(bytes).fill(0x5a, end - 6, end);
}
export function erased(bytes, ...lnums) {
  const copy = Buffer.from(bytes);
  for (const lnum of lnums) copy.fill(0xff, lnum * LEB_SIZE, (lnum + 1) * LEB_SIZE);
  return copy;
}
const withFields = (place, struct, fields, bytes = SOUND) =>
  withNode(bytes, place, (node) => struct.write(node, LE, fields));
const withInode = (path, fields) => withFields(inodeOf(path), INODE, fields);
const withMaster = (fields) =>
  [1, 2].reduce((bytes, lnum) => withFields({ ...masterNode, lnum }, MASTER, fields, bytes), SOUND);

function withLebProperties(change) {
  const device = new Device(ubifs, SOUND);
  const lebs = readLpt(fs.device, fs.sb, master).lebs.map((leb) => ({ ...leb }));
  change(lebs.find(({ free, dirty, isIndex }) => free > 0 && dirty > 0 && !isIndex));
  writeFreshLpt(mountOn(device.medium, device.found, { replay: true }).fs.device, fs.sb, lebs);
  return device.bytes;
}

export const FILE = { type: 'file', mode: 0o644, uid: 0, gid: 0, atime: 1, mtime: 1, ctime: 1 };
let minutes = 0;

/** The bytes after an edit, which takes place a minute after the last. */
export function edited(bytes, change) {
  const device = new Device(ubifs, bytes);
  device.time += 60 * ++minutes;
  const operations = device.edit();
  change(operations);
  operations.editor.close();
  return device.bytes;
}

/** The bytes after a repair, and what that said. */
export function repaired(bytes, resizable = true) {
  const device = new Device(ubifs, bytes);
  const editor = mountOn(device.medium, device.found, { replay: true }).edit({
    now: () => 1,
    resizable,
    zlib,
    report() {},
  });
  const told = editor.repair();
  editor.replay();
  editor.close();
  return { bytes: device.bytes, told };
}

/** By path, all that the image shows, with hashes for the contents. */
export function treeOf(bytes) {
  const tree = snapshotOf(mountBytes(bytes));
  for (const entry of tree.values()) entry.content &&= sha256(entry.content);
  return tree;
}

const moved = (from, to) => (tree) => {
  for (const [path, entry] of [...tree]) {
    if (path !== from && !path.startsWith(`${from}/`)) continue;
    tree.delete(path);
    tree.set(to + path.slice(from.length), entry);
  }
};
const inLostFound = (path) => moved(path, `/lost+found/#${inumOf(path)}`);
const withoutBlock = (tree) =>
  Object.assign(tree.get('/etc/noise'), { content: sha256(Buffer.from(NOISE).fill(0, 4096, 8192)) });
const withoutXattr = (tree) => Object.assign(tree.get('/etc/tagged'), { xattrs: '' });

/**
 * Each is a title, the image, a finding's code and first path, and how the repaired tree differs from the sound one.
 * A repair that changes the tree must say so.
 */
export const DAMAGE = [
  [
    'a flipped bit in a block',
    flipped(SOUND, offsetOf(blockOf('etc/noise', 1)) + 999),
    'bad-data',
    '/etc/noise',
  ],
  [
    'a flipped bit in a name',
    flipped(SOUND, offsetOf(entryOf('etc', 'noise')) + ENTRY.size),
    'bad-directory',
    '/etc',
  ],
  ['a flipped bit in a magic', flipped(SOUND, offsetOf(inodeOf('etc/noise'))), 'bad-inode', '/etc/noise'],
  [
    'a flipped bit in a length',
    flipped(SOUND, offsetOf(blockOf('etc/noise', 2)) + 17, 1),
    'bad-data',
    '/etc/noise',
  ],
  ['a flipped bit in the index', flipped(SOUND, offsetOf(znodes[0].branch) + INDEX.size), 'index-lost'],
  [
    'a flipped bit in the superblock',
    flipped(SOUND, SUPERBLOCK.fields.lebSize.offset),
    'superblock-bit-flip',
  ],
  ['a destroyed block', smashed(SOUND, blockOf('etc/noise', 1)), 'bad-data', '/etc/noise', withoutBlock],
  [
    'a block that does not unpack',
    withFields(blockOf('etc/noise', 1), DATA, { comprType: 1 }),
    'bad-data',
    '/etc/noise',
    withoutBlock,
  ],
  ['a destroyed name', smashed(SOUND, entryOf('', 'usr')), 'bad-directory', '/', inLostFound('/usr')],
  [
    'a destroyed inode',
    smashed(SOUND, inodeOf('etc/noise')),
    'bad-inode',
    '/etc/noise',
    (tree) => Object.assign(tree.get('/etc/noise'), { mode: 0o600, mtime: 0 }),
  ],
  [
    "a directory's destroyed inode",
    smashed(SOUND, inodeOf('usr')),
    'bad-inode',
    '/usr',
    (tree) => Object.assign(tree.get('/usr'), { mode: 0o700, mtime: 0 }),
  ],
  [
    "a symlink's destroyed inode",
    smashed(SOUND, inodeOf('etc/link')),
    'dangling-entry',
    '/etc/link',
    (tree) => tree.delete('/etc/link'),
  ],
  ['a destroyed xattr entry', smashed(SOUND, xattrEntry), 'bad-xattr', '/etc/tagged', withoutXattr],
  ['a destroyed xattr value', smashed(SOUND, xattrInode), 'bad-xattr', '/etc/tagged', withoutXattr],
  ['a wrong link count', withInode('etc/noise', { nlink: 3 }), 'link-count', '/etc/noise'],
  ['a named inode with no links', withInode('etc/noise', { nlink: 0 }), 'link-count', '/etc/noise'],
  ["a directory's wrong link count", withInode('usr', { nlink: 2 }), 'link-count', '/usr'],
  ["a directory's wrong size", withInode('etc', { size: 160 }), 'bad-size', '/etc'],
  ['data beyond the size', withInode('etc/noise', { size: 100 }), 'bad-size', '/etc/noise'],
  [
    'data older than its inode',
    withInode('etc/noise', { creatSqnum: masterNode.sqnum }),
    'bad-inode',
    '/etc/noise',
  ],
  ['a wrong size of xattrs', withInode('etc/tagged', { xattrSize: 8 }), 'bad-xattr', '/etc/tagged'],
  [
    'an entry of the wrong type',
    withFields(entryOf('etc', 'noise'), ENTRY, { type: 1 }),
    'type-mismatch',
    '/etc/noise',
  ],
  [
    'a name with the wrong hash',
    withNode(SOUND, entryOf('etc', 'noise'), (node) => node.write('v', ENTRY.size)),
    'bad-hash',
    '/etc/voise',
    moved('/etc/noise', '/etc/voise'),
  ],
  [
    'an entry that leads nowhere',
    withFields(entryOf('etc', 'noise'), ENTRY, { inum: 9999 }),
    'dangling-entry',
    '/etc/noise',
    inLostFound('/etc/noise'),
  ],
  [
    'a loop of directories',
    withFields(
      entryOf('usr/lib', 'text'),
      ENTRY,
      { inum: inumOf('usr'), type: 1 },
      smashed(SOUND, entryOf('', 'usr')),
    ),
    'directory-link',
    undefined,
    (tree) => ['/usr/lib/text', '/usr'].map((path) => inLostFound(path)(tree)),
  ],
  ['garbage in free space', flipped(SOUND, (master.iheadLnum + 1) * LEB_SIZE - 9), 'garbage'],
  ['a destroyed index node', smashed(SOUND, znodeOfText.branch), 'bad-index', '/usr/lib/text'],
  [
    'a branch to the wrong child',
    withNode(SOUND, znodeOfText.parent.branch, (node) =>
      node.copyWithin(INDEX.size, INDEX.size + BRANCH.size, INDEX.size + BRANCH.size + 12),
    ),
    'bad-index',
  ],
  ['a destroyed root of the index', smashed(SOUND, znodes[0].branch), 'index-lost'],
  ['an erased index', erased(SOUND, ...znodes.map(({ branch }) => branch.lnum)), 'index-lost'],
  ['both masters erased', erased(SOUND, 1, 2), 'index-lost'],
  ['the first master erased', erased(SOUND, 1), 'bad-master'],
  ['an erased log', erased(SOUND, master.logLnum), 'bad-log'],
  ['an erased LPT', erased(SOUND, master.lptLnum), 'bad-lpt'],
  [
    'wrong dirty space',
    withLebProperties((leb) => Object.assign(leb, { dirty: leb.dirty + 8 })),
    'lpt-mismatch',
  ],
  [
    'wrong free space',
    withLebProperties((leb) =>
      Object.assign(leb, { free: leb.free - PAGE_SIZE, dirty: leb.dirty + PAGE_SIZE }),
    ),
    'lpt-mismatch',
  ],
  ['wrong totals', withMaster({ totalUsed: master.totalUsed - 8 }), 'master-totals'],
  ['a wrong size of the index', withMaster({ indexSize: master.indexSize + 8 }), 'master-totals'],
  ['a wrong index head', withMaster({ iheadOffs: 0 }), 'bad-head'],
  [
    'files in the LEB for garbage collection',
    withMaster({ gcLnum: blockOf('etc/noise', 0).lnum }),
    'bad-head',
  ],
  ['too low an inode number', withMaster({ highestInum: 65 }), 'bad-master'],
].map(([title, bytes, code, path, change]) => ({ title, bytes, code, path, change }));

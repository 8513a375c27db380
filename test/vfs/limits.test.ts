import { expect, it } from 'vitest';
import { aclWithMode } from '../../src/vfs/posix/acl.js';
import { wholeContent } from '../../src/vfs/tree/content.js';
import { diffTrees } from '../../src/vfs/tree/diff.js';
import { sha256Of } from '../../src/vfs/tree/entry.js';
import { walkTree } from '../../src/vfs/tree/tree.js';
import { volumeTree, walkVolume } from '../../src/vfs/tree/walk.js';
import { Device, TRIALS } from '../support/device.js';
import { ACL, dir, file } from '../support/trees.js';

const TIB = 2 ** 40;

/** Directory `n` holds directory `n + 1` under each of the names. */
const chainOf = (levels, names) => ({
  root: 0,
  stat: (ino) => ({ ino, type: 'dir' }),
  list: (ino) => (ino < levels ? names.map((name) => ({ name, ino: ino + 1 })) : []),
  xattrs: () => new Map(),
});

function nested(levels) {
  let tree = dir();
  for (let level = 0; level < levels; level++) tree = dir({ d: tree });
  return tree;
}

it('walks 1024 levels, and refuses more', () => {
  expect([...walkTree(volumeTree(chainOf(1024, ['d'])))]).toHaveLength(1025);
  expect(() => [...walkVolume(chainOf(10_000, ['d']))]).toThrow('over 1024 levels deep');
  expect(() => [...walkVolume(chainOf(1000, ['d'.repeat(255)]))]).toThrow('over 16384 bytes long');
  expect(() => diffTrees(nested(10_000), dir(), [])).toThrow('over 1024 levels deep');
});

it('makes no entry that is too deep to list', () => {
  const operations = Device.build(
    TRIALS.find(({ format }) => format.name === 'jffs2'),
    nested(1024),
  ).edit();
  expect(() => operations.create('/d'.repeat(1025), dir())).toThrow('over 1024 levels deep');
});

it('enters a directory once, however many names it has', () => {
  expect([...walkTree(volumeTree(chainOf(100, ['a', 'b', 'c'])))]).toHaveLength(301);
});

it('compares terabytes of holes, but neither hashes nor holds them', () => {
  const holes = (byte) =>
    file('', { size: 8 * TIB, content: () => [{ offset: TIB, bytes: Buffer.of(byte) }] });
  expect(diffTrees(holes(1), holes(2), [])[0].changes).toMatchObject([{ field: 'content', detail: TIB }]);
  expect(() => sha256Of(holes(1).content(), 8 * TIB)).toThrow('16 GiB of holes');
  expect(() => sha256Of([], TIB)).toThrow('16 GiB of holes');
  expect(() => wholeContent([], TIB)).toThrow('over 2 GiB');
  expect([...wholeContent([{ offset: 1, bytes: Buffer.of(7) }], 3)]).toEqual([0, 7, 0]);
});

it('refuses an ACL with permissions beyond rwx', () => {
  expect(() => aclWithMode(Buffer.from(ACL).fill(8, 6, 7), 0o644)).toThrow('not a POSIX ACL');
});

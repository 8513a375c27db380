import { writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { flashfs } from './cli.js';
import { noise, prose, sha256 } from './trees.js';

const NOW = 1_750_000_000;
const PIECE = 40_000;

/**
 * Changes an image with every command, and rewrites a file until `volume` bytes have gone through it.
 * Returns what its manifest's `entries` should be now.
 */
export function editWithEveryCommand(at, image, entries, volume, limits) {
  const tree = new Map(entries.map((entry) => [entry.pathHex ?? entry.path, { ...entry }]));
  const command = (name, ...args) => {
    const { status, stderr } = flashfs([name, image, ...args], { env: { SOURCE_DATE_EPOCH: NOW } });
    expect(status, stderr).toBe(0);
  };
  const add = (path, type, mode, more = {}) =>
    tree.set(path, { path, type, mode, uid: 0, gid: 0, mtime: NOW, ...more });
  const content = (bytes) => ({ size: bytes.length, sha256: sha256(bytes) });
  const touchParent = ({ path }) =>
    Object.assign(tree.get(path.slice(0, path.lastIndexOf('/'))) ?? {}, { mtime: NOW });
  const plain = [...tree.values()].filter(
    ({ type, nlink, pathHex, size }) => type === 'file' && nlink === 1 && !pathHex && size > 0,
  );
  const [replaced, removed, moved, overwritten, chmodded] = plain.filter(
    ({ xattrs }) => !xattrs?.['system.posix_acl_access'],
  );

  writeFileSync(at('text'), prose(12_345), { mode: 0o640 });
  command('mkdir', '-p', '/new/sub');
  add('/new', 'dir', '0755');
  add('/new/sub', 'dir', '0755');
  command('put', at('text'), '/new');
  add('/new/text', 'file', '0640', { ...content(prose(12_345)), nlink: 1 });
  command('put', at('text'), replaced.path);
  Object.assign(replaced, content(prose(12_345)), { mtime: NOW });
  command('rm', removed.path);
  tree.delete(removed.path);
  command('mv', moved.path, overwritten.path);
  tree.delete(moved.path);
  tree.set(overwritten.path, { ...moved, path: overwritten.path });
  for (const entry of [removed, moved, overwritten]) touchParent(entry);
  command('ln', '-s', '../text', '/new/sub/link');
  add('/new/sub/link', 'symlink', '0777', { target: '../text' });
  command('set', chmodded.path, '--mode', '4711', '--owner', '12:34', '--mtime', 1000);
  Object.assign(chmodded, { mode: '4711', uid: 12, gid: 34, mtime: 1000 });
  if (limits.xattrs) {
    command('set', '/new/text', '--xattr', 'user.a=1', '--xattr', 'user.b=0x00ff');
    command('set', '/new/text', '--remove-xattr', 'user.a');
    tree.get('/new/text').xattrs = { 'user.b': '00ff' };
  }
  if (limits.hardLinks) {
    command('ln', '/new/text', '/new/twin');
    tree.set('/new/twin', { ...Object.assign(tree.get('/new/text'), { nlink: 2 }), path: '/new/twin' });
  }
  command('gc', '--blocks', 2);

  const pieces = [noise(PIECE, 1), noise(PIECE, 2)];
  for (const [index, piece] of pieces.entries()) writeFileSync(at(`piece${index}`), piece);
  const churned = Buffer.alloc(2 * PIECE);
  const script = [
    'mknod /new/tty c 4 64 --mode 0620',
    'mkdir /new/gone',
    'mv /new/gone /new/sub',
    'rm -r /new/sub/gone',
  ];
  for (let round = 0; round * PIECE < volume; round++) {
    const offset = (round * 7919) % PIECE;
    script.push(
      `write /new/churn ${offset} ${at(`piece${round % 2}`)}`,
      round % 2 ? 'fsync /new/churn' : '# go on',
    );
    churned.set(pieces[round % 2], offset);
  }
  writeFileSync(at('script'), [...script, `set /new/churn --length ${3 * PIECE}`, 'sync'].join('\n'));
  command('edit', at('script'));
  add('/new/tty', 'char', '0620', { major: 4, minor: 64 });
  add('/new/churn', 'file', '0644', { ...content(Buffer.concat([churned], 3 * PIECE)), nlink: 1 });
  command('replay');
  command('fsck', '--strict');
  return [...tree.values()];
}

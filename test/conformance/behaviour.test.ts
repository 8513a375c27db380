// The same edits on every format, through the library and a file.
import { linkSync, mkdirSync, readFileSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { editImage } from '../../src/node/index.js';
import { scratch } from '../support/cli.js';
import { TRIALS } from '../support/device.js';
import { buildBytes, inspect } from '../support/images.js';
import { ACL, dir, file, noise, prose, sha256, symlink } from '../support/trees.js';

const LABEL = { 'security.selinux': 'u:r:etc\0' };

describe.each(TRIALS)('$title', ({ format, options }) => {
  const { hardLinks, xattrs, acls = xattrs, id, nameLength } = format.limits;
  const tree = dir({
    etc: dir({
      conf: file('old settings', { mode: 0o640, uid: 7, gid: 8, xattrs: xattrs ? LABEL : {} }),
      text: file(prose(9000)),
    }),
    empty: dir(),
    here: symlink('etc'),
    conf: symlink('/etc/conf'),
  });
  const original = buildBytes(format.name, tree, options);

  function saved() {
    const at = scratch();
    writeFileSync(at('image'), original);
    return at;
  }

  /** The entries by path, after the change is saved and the image opened again. */
  async function after(change, at = saved()) {
    await editImage(at('image'), change);
    const { entries, findings, info } = await inspect(at('image'));
    expect([findings, info.size]).toEqual([[], original.length]);
    return Object.fromEntries(entries.map((entry) => [entry.path, entry]));
  }

  it('writes in the middle, at the end and past the end', async () => {
    const tree = await after((image) => {
      image.write('/etc/text', 4090, Buffer.from('ACROSS A PAGE'));
      image.write('/etc/text', 9000, Buffer.from('END'));
      image.write('/etc/text', 30_000, Buffer.from('FAR'));
    });
    const expected = Buffer.concat([prose(9000), Buffer.from('END')], 30_003)
      .fill('ACROSS A PAGE', 4090, 4103)
      .fill('FAR', 30_000);
    expect(tree['/etc/text']).toMatchObject({ size: 30_003, sha256: sha256(expected) });
  });

  it('does not bring back what it cut off when a file grows again', async () => {
    const at = saved();
    await after((image) => image.set('/etc/text', { length: 10 }), at);
    const tree = await after((image) => image.set('/etc/text', { length: 20_000 }), at);
    expect(tree['/etc/text'].sha256).toBe(sha256(Buffer.concat([prose(10)], 20_000)));
  });

  it('keeps the owner, mode and labels of a file that it replaces, also through a symlink', async () => {
    const before = (await inspect(original)).entries.find(({ path }) => path === '/etc/conf');
    const tree = await after((image) => image.writeFile('/conf', 'new', { mtime: 55 }));
    expect(tree['/etc/conf']).toEqual({ ...before, size: 3, sha256: sha256('new'), mtime: 55 });
    expect(tree['/conf'].type).toBe('symlink');
  });

  it('copies a folder in, with its links and times', async () => {
    const at = saved();
    mkdirSync(at('www/img'), { recursive: true, mode: 0o750 });
    writeFileSync(at('www/a'), noise(5000), { mode: 0o700 });
    linkSync(at('www/a'), at('www/b'));
    symlinkSync('a', at('www/c'));
    for (const name of ['www/a', 'www']) utimesSync(at(name), 99, 99);
    const tree = await after((image) => {
      image.put(at('www'), '/here');
      image.put(`${at('www')}/.`, '/empty');
    }, at);
    expect(tree['/etc/www']).toMatchObject({ type: 'dir', mode: '0750', mtime: 99 });
    expect(tree['/etc/www/b']).toMatchObject({
      mode: '0700',
      uid: 0,
      mtime: 99,
      nlink: hardLinks ? 2 : 1,
      sha256: sha256(noise(5000)),
    });
    expect([tree['/empty/c'].target, tree['/empty/img'].type]).toEqual(['a', 'dir']);
  });

  it('renames over a file, and moves a directory with all in it', async () => {
    const tree = await after((image) => {
      image.move('/etc/text', '/etc/conf');
      image.move('/etc', '/empty');
    });
    expect(Object.keys(tree).filter((path) => path !== '/lost+found')).toEqual([
      '/conf',
      '/empty',
      '/empty/etc',
      '/empty/etc/conf',
      '/here',
    ]);
    expect(tree['/empty/etc/conf'].sha256).toBe(sha256(prose(9000)));
  });

  it('removes a symlink, and not what it leads to', async () => {
    const tree = await after((image) => image.remove('/here', { recursive: true }));
    expect([tree['/here'], tree['/etc/conf'].size]).toEqual([undefined, 12]);
  });

  it('makes directories and special files, and changes their attributes', async () => {
    const tree = await after((image) => {
      image.mkdir('/a/b/c', { parents: true, mode: 0o1700 });
      image.mkdir('/here', { parents: true });
      image.mknod('/a/tty', 'char', { major: 4, minor: 64 });
      image.mknod('/a/pipe', 'fifo');
      image.set('/a/tty', { mode: 0o620, owner: { uid: 3, gid: 5 } });
      image.set('/here', { owner: { uid: 9, gid: 9 } });
      image.set('/a', { mtime: 1234 });
    });
    expect(tree).toMatchObject({
      '/a': { mode: '0755', mtime: 1234 },
      '/a/b/c': { mode: '1700' },
      '/a/tty': { type: 'char', major: 4, minor: 64, mode: '0620', gid: 5 },
      '/a/pipe': { type: 'fifo' },
      '/here': { uid: 9, target: 'etc' },
      '/etc': { uid: 0 },
    });
  });

  it(hardLinks ? 'keeps a file for as long as it has a name' : 'refuses a hard link', async () => {
    const relink = after((image) => {
      image.link('/etc/text', '/empty');
      image.link('/etc/text', '/third');
      image.remove('/etc', { recursive: true });
    });
    if (hardLinks)
      expect((await relink)['/empty/text']).toMatchObject({ nlink: 2, sha256: sha256(prose(9000)) });
    else await expect(relink).rejects.toThrow('has no hard links');
  });

  it(xattrs ? 'sets and removes xattrs' : 'refuses an xattr', async () => {
    const labelled = after((image) => {
      image.set('/etc/conf', { xattrs: { 'user.a': 'one', 'user.b': '' } });
      image.set('/etc/conf', { xattrs: { 'user.a': 'two', 'security.selinux': null } });
    });
    if (!xattrs) return expect(labelled).rejects.toThrow('has no xattrs');
    expect((await labelled)['/etc/conf'].xattrs).toEqual({ 'user.a': '74776f', 'user.b': '' });
  });

  it(acls ? 'keeps an ACL and the mode in step' : 'refuses an ACL', async () => {
    const restricted = after((image) => {
      image.set('/etc/text', { xattrs: { 'system.posix_acl_access': ACL } });
      image.set('/empty', { xattrs: { 'system.posix_acl_access': ACL }, mode: 0o700 });
    });
    if (!acls) return expect(restricted).rejects.toMatchObject({ code: 'unsupported' });
    const tree = await restricted;
    expect(tree['/etc/text'].mode).toBe('0755');
    expect(tree['/empty'].xattrs['system.posix_acl_access']).toMatch(/10000000ffffffff20000000ffffffff$/);
  });

  it('collects garbage without changing the tree', async () => {
    const at = saved();
    const churn = (image) => {
      for (let round = 0; round < 6; round++) image.writeFile('/churn', noise(30_000, round), { mtime: 5 });
    };
    const before = await after(churn, at);
    let report;
    // A journal is empty again once an edit ends, so its garbage has to be fresh.
    const collect = (image) => {
      churn(image);
      report = image.gc();
    };
    expect(await after(collect, at)).toEqual(before);
    // ext2 has no journal to checkpoint.
    expect(report.collectedBlocks > 0).toBe(format.name !== 'ext2');
  });

  it('refuses what POSIX or the format refuses, and leaves the file as it was', async () => {
    const at = saved();
    const refusals = [
      ['exists', (image) => image.mkdir('/etc')],
      ['exists', (image) => image.symlink('x', '/etc/conf')],
      ['not-found', (image) => image.mkdir('/no/such')],
      ['not-found', (image) => image.remove('/none')],
      ['not-found', (image) => image.move('/etc/conf', '/none/')],
      ['not-found', (image) => image.writeFile('/none/', 'x')],
      ['not-directory', (image) => image.writeFile('/etc/conf/x', 'x')],
      ['not-directory', (image) => image.move('/empty', '/etc/conf')],
      ['not-directory', (image) => image.remove('/here/', { recursive: true })],
      ['is-directory', (image) => image.remove('/empty')],
      ['is-directory', (image) => image.writeFile('/empty', 'x')],
      ['not-empty', (image) => [image.mkdir('/empty/etc'), image.move('/empty/etc', '/')]],
      ['invalid', (image) => image.move('/etc', '/here/inside')],
      ['invalid', (image) => image.move('/etc/conf', '/here/conf')],
      ['invalid', (image) => image.remove('/', { recursive: true })],
      ['invalid', (image) => image.remove('/etc/..', { recursive: true })],
      ['invalid', (image) => image.link('/etc', '/twin')],
      ['loop', (image) => [image.symlink('loop', '/loop'), image.writeFile('/loop', 'x')]],
      ['limit', (image) => image.set('/etc', { owner: { uid: id + 1, gid: 0 } })],
      ['limit', (image) => image.mkdir(`/${'x'.repeat(nameLength + 1)}`)],
      ['no-space', (image) => image.writeFile('/huge', Buffer.alloc(original.length, noise(65_521)))],
    ];
    for (const [code, change] of refusals) {
      const edit = editImage(at('image'), (image) => [image.writeFile('/first', 'x'), change(image)]);
      await expect(edit, String(change)).rejects.toMatchObject({ code });
    }
    expect(readFileSync(at('image')).equals(original)).toBe(true);
  });
});

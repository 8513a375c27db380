// Building from archives and other images, and comparing the results.
import { cpSync, linkSync, mkdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { BUILDABLE } from '../../src/engine/registry.js';
import { writeTar } from '../../src/engine/tar/write.js';
import { buildImage, diff } from '../../src/node/index.js';
import { flashfs, run, SAMPLE_TREE, scratch } from '../support/cli.js';
import { buildBytes, flipped, inspect } from '../support/images.js';
import {
  dir,
  expectEntries,
  file,
  manifestOf,
  noise,
  special,
  symlink,
  variedTree,
} from '../support/trees.js';

function tarOf(tree) {
  const pieces = [];
  writeTar(
    tree,
    (bytes) => pieces.push(Buffer.from(bytes)),
    () => undefined,
  );
  return Buffer.concat(pieces);
}

function saved(files) {
  const at = scratch();
  for (const [name, bytes] of Object.entries(files)) writeFileSync(at(name), bytes);
  return at;
}

const differencesOf = async (...args) => (await diff(...args)).differences;

describe.each(BUILDABLE)('$name', ({ name: type, limits }) => {
  it('is built from a gzipped tar, and again from itself with another size', async () => {
    const at = saved({ tar: gzipSync(tarOf(variedTree(limits))) });
    await buildImage(at('image'), { type, source: at('tar') });
    expectEntries((await inspect(at('image'))).entries, manifestOf(variedTree(limits)));
    await buildImage(at('image'), { like: at('image'), source: at('image'), size: 64 << 20 });
    // UBIFS takes the whole LEBs of 124 KiB.
    expect((await inspect(at('image'))).info.mkfs).toContain(
      type === 'ubifs' ? '--size 65472K' : '--size 64M',
    );
    expect(await differencesOf(at('tar'), at('image'))).toEqual([]);
  });

  it('is the same from two copies of a tree, whatever the time zone and -j', () => {
    const at = scratch();
    const images = ['Asia/Tokyo', 'America/Lima'].map((TZ, index) => {
      cpSync(SAMPLE_TREE, at(`tree${index}`), { recursive: true });
      writeFileSync(at(`tree${index}/big`), Buffer.alloc(9 << 20, noise(1500)));
      run('find', [at(`tree${index}`), '-exec', 'touch', '-hd', `@${2e9 + index}`, '{}', '+']);
      const env = { TZ, SOURCE_DATE_EPOCH: 1_600_000_000 };
      return flashfs(['mkfs', '-t', type, '-j', 1 + index, at(`tree${index}`), '-'], { env });
    });
    expect(images.map(({ status }) => status)).toEqual([0, 0]);
    expect(images[0].bytes.equals(images[1].bytes)).toBe(true);
  });
});

describe('mkfs', () => {
  it('keeps a tree from a folder through YAFFS2 and F2FS to JFFS2', async () => {
    const at = scratch();
    let source = SAMPLE_TREE;
    for (const type of ['yaffs2', 'f2fs', 'jffs2']) {
      await buildImage(at(type), { type, source });
      source = at(type);
    }
    expect(await diff(SAMPLE_TREE, source)).toEqual({ differences: [], findings: [] });
  });

  it('reads a tar from a pipe, and names the xattr that the target cannot hold', () => {
    const at = scratch();
    const input = tarOf(dir({ su: file('x', { xattrs: { 'user.a': 'b' } }) }));
    const build = (...flags) => flashfs(['mkfs', '-t', 'jffs', ...flags, '-', at('image')], { input });
    expect(build()).toMatchObject({ status: 1, stderr: expect.stringMatching(/\/su: .*--no-xattrs/) });
    expect(build('--no-xattrs').status).toBe(0);
  });

  it('exits 3 when its source is damaged', () => {
    const bytes = buildBytes('jffs2', dir({ a: file(noise(9000)), b: file('x') }));
    const at = saved({ source: flipped(bytes, 6000) });
    expect(flashfs(['mkfs', '-t', 'yaffs2', at('source'), at('image')]).status).toBe(3);
  });

  it('takes one file system of a firmware file by its offset, as source and as model', async () => {
    const parts = ['little', 'big'].map((endian) =>
      buildBytes('jffs2', dir({ [endian]: file('x') }), { endian, size: 1 << 19 }),
    );
    const at = saved({ firmware: Buffer.concat(parts), plain: parts[0] });
    await expect(buildImage(at('image'), { like: at('firmware') })).rejects.toThrow('--offset');
    await buildImage(at('image'), { like: at('firmware'), source: at('firmware'), offset: 1 << 19 });
    expect(readFileSync(at('image')).equals(parts[1])).toBe(true);
    expect(await differencesOf(at('firmware'), at('image'), { offset: 1 << 19 })).toEqual([]);
  });

  it('takes from a model of another format what applies, and its sparse container', async () => {
    const at = scratch();
    await buildImage(at('model'), {
      type: 'f2fs',
      label: 'vendor',
      size: 64 << 20,
      features: ['quota'],
      androidSparse: true,
    });
    await buildImage(at('image'), { type: 'ext3', like: at('model') });
    expect((await inspect(at('image'))).info).toMatchObject({
      label: 'vendor',
      size: 64 << 20,
      containers: ['android-sparse'],
    });
  });

  it('applies owner, device table, fs_config and file contexts, in that order', async () => {
    const at = saved({
      tar: tarOf(dir({ bin: dir({ ping: file('x'), sh: file('y') }), dev: dir() })),
      devtable: '/dev/null c 666 0 0 1 3 - - -\n/bin/ping f 4755 0 0 - - - - -\n',
      config: 'system/bin/ping 0 2000 0755 capabilities=0x2000\n',
      contexts: '/system(/.*)? u:object_r:system_file:s0\n',
    });
    const files = { devtable: at('devtable'), fsConfig: at('config'), fileContexts: at('contexts') };
    await buildImage(at('image'), {
      type: 'jffs2',
      source: at('tar'),
      owner: { uid: 5, gid: 5 },
      mountPoint: '/system',
      ...files,
    });
    const label = Buffer.from('u:object_r:system_file:s0\0').toString('hex');
    expect((await inspect(at('image'))).entries).toMatchObject([
      { path: '/bin', uid: 5 },
      {
        path: '/bin/ping',
        mode: '0755',
        gid: 2000,
        xattrs: { 'security.capability': expect.stringContaining('0020') },
      },
      { path: '/bin/sh', uid: 5 },
      { path: '/dev' },
      { path: '/dev/null', type: 'char', minor: 3, uid: 0, xattrs: { 'security.selinux': label } },
    ]);
  });
});

describe('diff', () => {
  const twin = file('twin');
  const before = dir({
    ...{ one: twin, two: twin, gone: file(''), kind: file(''), link: symlink('a') },
    data: file(Buffer.concat([Buffer.alloc(600_000), noise(10)])),
    meta: file('', { xattrs: { 'user.a': '1' } }),
    tty: special('char', { device: { major: 4, minor: 1 } }),
  });
  const after = dir({
    ...{ one: file('twin'), two: file('twin'), new: file(''), kind: dir(), link: symlink('b') },
    data: file(Buffer.concat([Buffer.alloc(600_000).fill(1, 300_001, 300_002), noise(10)])),
    meta: file('', { mode: 0o600, uid: 3, mtime: 7 }),
    tty: special('char', { device: { major: 4, minor: 2 } }),
  });

  it('names each kind of difference, and exits as diff does', () => {
    const at = saved({ a: tarOf(before), b: buildBytes('yaffs2', after) });
    const { status, stdout } = flashfs(['diff', at('a'), at('b')]);
    expect([status, ...stdout.trim().split('\n')]).toEqual([
      1,
      '~ /data: content from byte 300001',
      '- /gone',
      '~ /kind: type file -> dir',
      '~ /link: target a -> b',
      "~ /meta: mode 0644 -> 0600, owner 0:0 -> 3:0, mtime 1700000000 -> 7, xattr user.a removed ('1')",
      '+ /new',
      '~ /tty: device 4:1 -> 4:2',
      '~ /two: same file as /one -> /two',
    ]);
    expect(flashfs(['diff', at('a'), at('a')])).toMatchObject({ status: 0, stdout: '' });
    expect(flashfs(['diff', at('a'), at('none')]).status).toBe(2);
  });

  it('leaves out what it is told to', async () => {
    const at = saved({ a: tarOf(before), b: tarOf(after) });
    const ignore = ['content', 'mode', 'owner', 'mtime', 'xattrs', 'links'];
    expect((await differencesOf(at('a'), at('b'), { ignore })).map(({ path }) => path)).toEqual([
      '/gone',
      '/kind',
      '/link',
      '/new',
      '/tty',
    ]);
    await expect(diff(at('a'), at('b'), { ignore: ['colour'] })).rejects.toMatchObject({ code: 'usage' });
  });

  it('counts a hard link that one side lacks just once', async () => {
    const at = scratch();
    mkdirSync(at('tree'));
    writeFileSync(at('tree/b'), 'x');
    linkSync(at('tree/b'), at('tree/a'));
    await buildImage(at('image'), { type: 'ext3', source: at('tree') });
    rmSync(at('tree/a'));
    utimesSync(at('tree'), 5, 5);
    expect(await differencesOf(at('image'), at('tree'))).toEqual([
      { path: '/a', kind: 'removed', changes: [] },
    ]);
  });

  it('calls a damaged side trouble', () => {
    const bytes = buildBytes('jffs2', dir({ a: file(noise(9000)), b: file('x') }));
    const at = saved({ a: bytes, b: flipped(bytes, 6000) });
    expect(flashfs(['diff', at('a'), at('b')]).status).toBe(2);
  });
});

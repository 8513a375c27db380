// The forms in which a program may pass an image, a path, a mode or a whole tree.
import { readFileSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describe, expect, it } from 'vitest';
import * as engine from '../../src/library/engine.js';
import * as flashfs from '../../src/library/node/index.js';
import { scratch } from '../support/cli.js';

const textOf = (image, path) => Buffer.from(image.readFile(path)).toString();
const built = async (source, type = 'jffs2') => (await engine.buildImage({ type, source })).bytes;

describe.each([
  ['flashfs', flashfs],
  ['flashfs/engine', engine],
])('%s', (_, library) => {
  it('takes a Blob, an ArrayBuffer or a view of one for bytes', async () => {
    const bytes = await built({ a: 'text' });
    const { buffer } = new Uint8Array(bytes);
    for (const input of [new Blob([bytes]), buffer, new DataView(buffer)]) {
      expect(textOf(await library.openImage(input), '/a')).toBe('text');
      expect((await library.diff(input, { a: new Blob(['text']) })).differences).toEqual([]);
    }
  });

  it('says to fetch an http URL', async () => {
    const url = 'https://user:secret@example.invalid/image';
    for (const input of [url, new URL(url)]) {
      await expect(library.openImage(input)).rejects.toThrow(
        /^flashfs does not open https URLs; fetch it first/,
      );
      await expect(library.diff({ a: new URL(url) }, {})).rejects.toThrow('fetch it first');
    }
  });

  it('closes an image and a chip on disposal', async () => {
    const bytes = await built({ a: 'text' });
    for (const opened of [await library.openImage(bytes), await library.openChip(bytes)]) {
      let isClosed = false;
      opened.close = () => {
        isClosed = true;
      };
      opened[Symbol.dispose]();
      expect(isClosed).toBe(true);
    }
  });
});

it('takes a file URL for each path, and guards it as it does the path', async () => {
  const at = scratch();
  const url = (name) => pathToFileURL(at(name));
  writeFileSync(at('a #1'), 'text');
  writeFileSync(at('table'), '/null c 666 0 0 1 3 - - -\n');
  await flashfs.buildImage(url('first'), {
    type: 'jffs2',
    source: { a: url('a #1') },
    devtable: [url('table')],
  });
  await flashfs.editImage(url('first').href, (image) => image.put(url('a #1'), '/b'), {
    output: url('second'),
  });
  const image = await flashfs.openImage(url('second'));
  image.extract(url('out'), { paths: ['/a', '/b'] });
  expect(image.stat('/null').minor).toBe(3);
  image.close();
  expect([readFileSync(at('out/a'), 'utf8'), readFileSync(at('out/b'), 'utf8')]).toEqual(['text', 'text']);
  const chip = { mtdparts: 'mtdparts=x:256k(a)', size: 256 << 10, parts: { a: url('first') } };
  await expect(flashfs.assembleChip(url('first'), chip)).rejects.toThrow('would overwrite');
  await expect(engine.openImage(url('first'))).rejects.toThrow('takes only bytes');
});

it("takes an entry's mode wherever it takes a mode", async () => {
  const bytes = await built({ a: { content: '', mode: '4750' } });
  const { result } = await engine.editImage(bytes, (image) => {
    const { mode } = image.stat('/a');
    image.writeFile('/b', '', { mode });
    image.mkdir('/c', { mode });
    image.mknod('/d', 'fifo', { mode });
    image.writeFile('/e', '');
    image.set('/e', { mode });
    for (const wrong of ['0789', '', 'rwx', '10000'])
      expect(() => image.set('/e', { mode: wrong })).toThrow('mode');
    return image.list().map((entry) => entry.mode);
  });
  expect(result).toEqual(Array(5).fill('4750'));
});

describe('a tree in memory', () => {
  it.each(['jffs2', 'f2fs', 'ext4'])('becomes %s with all that it says', async (type) => {
    const source = {
      'bin/ash': { link: '/bin/busybox' },
      'bin/busybox': { content: new Uint8Array([1, 2]), mode: 0o4755, mtime: 99 },
      'bin/sh': { target: 'busybox' },
      'dev/console': { type: 'char', major: 5, minor: 1 },
      'home/é': {
        content: '',
        xattrs: { 'user.a': 'b', 'system.posix_acl_access': 'u::rwx,u:7:r,g::-,m::r,o::-' },
      },
      home: { type: 'dir', mode: '0700', owner: { uid: 1000, gid: 100 } },
    };
    const image = await engine.openImage(await built(source, type));
    expect(image.check().filter(({ severity }) => severity !== 'note')).toEqual([]);
    expect(image.stat('/bin/ash')).toMatchObject({ mode: '4755', nlink: 2, size: 2, mtime: 99 });
    expect(image.stat('/bin/sh')).toMatchObject({ type: 'symlink', target: 'busybox' });
    expect(image.stat('/dev')).toMatchObject({ type: 'dir', mode: '0755', uid: 0, mtime: 0 });
    expect(image.stat('/dev/console')).toMatchObject({ type: 'char', major: 5, minor: 1 });
    expect(image.stat('/home')).toMatchObject({ mode: '0700', uid: 1000, gid: 100 });
    expect(image.stat('/home/é')).toMatchObject({ mode: '0740', size: 0, xattrs: { 'user.a': '62' } });
  });

  it.each([
    [{ etc: { passwd: 'root' } }, '/etc: give content, target, link or type'],
    [{ a: { content: '', uid: 5 } }, "/a: the type file takes no 'uid'"],
    [{ a: { type: 'directory' } }, "/a: 'directory' is not a type"],
    [{ a: { type: 'char', major: 1 } }, "/a: the type char needs 'minor'"],
    [{ a: undefined }, "/a: the type file needs 'content'"],
    [{ a: 5 }, "/a: a file's content must be"],
    [{ a: { target: '' } }, 'cannot be empty'],
    [{ a: '', './a': '' }, '/a: the tree has this path twice'],
    [{ a: '', 'a/b': '' }, 'not a directory'],
    [{ 'a/b': '', a: '' }, 'would replace a directory'],
    [{ '../a': '' }, "cannot hold '..'"],
    [{ a: { link: 'b' } }, "hard link to 'b'"],
    [new Map([['a', '']]), 'must be'],
  ])('refuses %o', async (source, message) => {
    await expect(built(source)).rejects.toThrow(message);
  });
});

it('takes options from getters and from a prototype', async () => {
  const at = scratch();
  class Settings {
    type = 'jffs2';
    get source() {
      return { a: 'old' };
    }
    get isNoOption() {
      return true;
    }
  }
  await flashfs.buildImage(at('image'), new Settings());
  const options = Object.create({ output: at('copy') });
  await flashfs.editImage(at('image'), (image) => image.writeFile('/a', 'new'), options);
  expect(textOf(await flashfs.openImage(readFileSync(at('image'))), '/a')).toBe('old');
  expect(textOf(await flashfs.openImage(readFileSync(at('copy'))), '/a')).toBe('new');
});

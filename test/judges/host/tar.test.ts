import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { FlashfsError } from '../../../src/base/errors.js';
import { GIB, KIB, MIB } from '../../../src/base/numbers.js';
import { encodeHeaders } from '../../../src/engine/tar/header.js';
import { walkTree } from '../../../src/vfs/tree/tree.js';
import {
  archive,
  dir,
  file,
  findings,
  hasGetfattr,
  hasGnuTar,
  list,
  node,
  pieces,
  unpack,
  work,
} from '../../node/tar-rig.js';

describe.skipIf(!hasGnuTar)('writeTar, judged by GNU tar', () => {
  it('stores every type, with large owners and unusual times', () => {
    const shared = file('hello', { mode: 0o4755, uid: 4_000_000_000, gid: 2_097_152, mtime: -86400 });
    const root = dir({
      b: node('block', { device: { major: 4095, minor: 3_000_000 } }),
      c: node('char', { device: { major: 1, minor: 3 }, mtime: 2 ** 33 }),
      d: dir({ f: shared }),
      h: shared,
      l: node('symlink', { target: '/etc/../x' }),
      p: node('fifo'),
    });
    expect(list(archive(root))).toEqual([
      'drwxr-xr-x 0/0 0 1970-01-01 00:16:40 ./',
      'brwxr-xr-x 0/0 4095,3000000 1970-01-01 00:16:40 ./b',
      'crwxr-xr-x 0/0 1,3 2242-03-16 12:56:32 ./c',
      'drwxr-xr-x 0/0 0 1970-01-01 00:16:40 ./d/',
      '-rwsr-xr-x 4000000000/2097152 5 1969-12-31 00:00:00 ./d/f',
      'hrwsr-xr-x 4000000000/2097152 0 1969-12-31 00:00:00 ./h link to ./d/f',
      'lrwxr-xr-x 0/0 0 1970-01-01 00:16:40 ./l -> /etc/../x',
      'prwxr-xr-x 0/0 0 1970-01-01 00:16:40 ./p',
    ]);
  });

  it('keeps names and targets of any bytes, at the lengths where their encoding changes', () => {
    const children = {};
    for (const length of [1, 86, 87, 88, 89, 97, 98, 99, 100, 101, 152, 153, 154, 255]) {
      for (const byte of ['a', '\xff']) {
        const name = byte.repeat(length);
        const shared = file(`${length}`);
        children[name] = dir({ [name]: shared, l: node('symlink', { target: name }), '\xff\xff\n': shared });
      }
    }
    const root = dir(children);
    const outline = (tree) => Array.from(walkTree(tree), ({ path, node }) => [path, node.size, node.target]);
    expect(outline(unpack(archive(root)))).toEqual(outline(root));
  });

  it.skipIf(!hasGetfattr)('keeps binary xattrs', () => {
    const xattrs = new Map([
      ['user.a=b%3D\xff', Buffer.from([0, 10, 255, 61])],
      ['user.empty', Buffer.alloc(0)],
      // Records of 99 and 101 bytes; none can have 100.
      ['user.x', Buffer.alloc(75, 1)],
      ['user.y', Buffer.alloc(76, 2)],
    ]);
    const restored = unpack(archive(dir({ f: file('x', { xattrs }) })), true).children.get('f');
    for (const [name, value] of xattrs) expect(restored.xattrs.get(name)).toEqual(value);
  });

  it.each([
    ['all hole', MIB, []],
    ['a leading hole', MIB + 3, [[MIB, 'end']]],
    ['a trailing hole', MIB + 1, [[1, 'start']]],
    ['small holes only', 40 * KIB, [[20 * KIB, 'x']]],
    ['a map of several blocks', 9 * MIB, Array.from({ length: 90 }, (_, i) => [i * 100_001, `piece ${i}`])],
  ])('stores a file with %s', (_what, size, parts) => {
    const name = 's'.repeat(120);
    const bytes = archive(dir({ [name]: pieces(size, parts), z: file('after') }));
    expect(bytes.length).toBeLessThan(512 * KIB);
    unpack(bytes);
    const expected = Buffer.alloc(size);
    for (const [offset, text] of parts) expected.write(text, offset);
    expect(fs.readFileSync(`${work}/${name}`).equals(expected)).toBe(true);
    expect(fs.readFileSync(`${work}/z`, 'utf8')).toBe('after');
  });

  it('states sizes above 8 GiB', () => {
    expect(list(archive(dir({ f: pieces(9 * GIB, [[8 * GIB, 'x']]) })))[1]).toContain(` ${9 * GIB} `);
    const headers = encodeHeaders({ name: './f', typeflag: '0', attributes: node('file'), size: 9 * GIB });
    fs.writeFileSync(`${work}/big.tar`, headers);
    fs.truncateSync(`${work}/big.tar`, headers.length + 9 * GIB + KIB);
    expect(`${execFileSync('tar', ['-tvf', `${work}/big.tar`])}`).toContain(` ${9 * GIB} `);
  });

  it('skips what it cannot store and stays readable', () => {
    const broken = file('12345', {
      *content() {
        yield { offset: 0, bytes: Buffer.from('12') };
        throw new FlashfsError('unsupported', 'encrypted');
      },
    });
    const shared = file('kept');
    const unsafe = { '..': dir({ d: dir({ f: shared }) }), 'a/b': shared };
    const root = unpack(archive(dir({ ...unsafe, e: broken, f: broken, s: node('socket'), z: shared })));
    expect(findings).toEqual([
      'error unsafe-name /..',
      'error unsafe-name /a/b',
      'error content-unreadable /e',
      'error content-unreadable /f',
    ]);
    expect([[...root.children.keys()], fs.readFileSync(`${work}/z`, 'utf8')]).toEqual([['s', 'z'], 'kept']);
  });
});

import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { afterEach, beforeEach, describe, expect, it } from 'vitest';
import { FlashfsError } from '../../src/base/errors.js';
import { GIB, KIB, MIB } from '../../src/base/numbers.js';
import { encodeHeaders } from '../../src/engine/tar/header.js';
import { writeTar } from '../../src/engine/tar/write.js';
import { readHostTree } from '../../src/node/folder/read.js';
import { emptyDirectory, walkTree } from '../../src/vfs/tree/tree.js';

const hasGnuTar = `${spawnSync('tar', ['--version']).stdout}`.includes('GNU tar');
const hasGetfattr = !spawnSync('getfattr', ['--version']).error;

let work;
let findings;
beforeEach(() => {
  work = fs.mkdtempSync(`${tmpdir()}/flashfs-tar-`);
});
afterEach(() => fs.rmSync(work, { recursive: true }));

const node = (type, more) => ({ ...emptyDirectory(1000), children: undefined, type, ...more });
const dir = (children) => node('dir', { children: new Map(Object.entries(children)) });
const pieces = (size, parts, more) => {
  const content = () => parts.map(([offset, data]) => ({ offset, bytes: Buffer.from(data) }));
  return node('file', { size, content, ...more });
};
const file = (text, more) => pieces(text.length, [[0, text]], more);

function archive(root) {
  const parts = [];
  findings = [];
  writeTar(
    root,
    (bytes) => parts.push(Buffer.from(bytes)),
    ({ severity, code, paths }) => findings.push(`${severity} ${code} ${paths}`),
  );
  return Buffer.concat(parts);
}

const tarOptions = (input) => ({ input, stdio: 'pipe', env: { ...process.env, TZ: 'UTC', LC_ALL: 'C' } });
const gnuTar = (input, ...args) => execFileSync('tar', ['-f', '-', ...args], tarOptions(input)).toString();
const list = (input) => gnuTar(input, '-tv', '--full-time').trim().replace(/ +/g, ' ').split('\n');

function unpack(input, xattrs = false) {
  gnuTar(input, '-xp', '--xattrs', '--xattrs-include=*', '-C', work);
  return readHostTree(work, { xattrs, report: () => {} });
}

describe('writeTar', () => {
  it('gives the same bytes whatever the order of names and the size of chunks', () => {
    const whole = Buffer.alloc(MIB).fill('x', 5000, 5004);
    const split = pieces(MIB, [
      [5000, 'xx'],
      [5002, 'xx'],
    ]);
    expect(archive(dir({ a: file(whole), b: file('b') }))).toEqual(archive(dir({ b: file('b'), a: split })));
  });

  it('stops if a large file reads differently the second time', () => {
    let reads = 0;
    const content = () => [{ offset: reads++ * MIB, bytes: Buffer.from('x') }];
    expect(() => archive(dir({ f: node('file', { size: GIB, content }) }))).toThrow('/f changed');
  });
});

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

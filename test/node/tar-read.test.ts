import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { FlashfsError } from '../../src/base/errors.js';
import { GIB, MIB } from '../../src/base/numbers.js';
import { Random } from '../../src/base/random.js';
import { isTar, readTar } from '../../src/engine/tar/read.js';
import { writeTar } from '../../src/engine/tar/write.js';
import { readHostTree } from '../../src/node/folder/read.js';
import { walkTree } from '../../src/vfs/tree/tree.js';
import { hasProgram } from '../support/cli.js';
import { ACL, contentOf, dir, file, manifestOf, special, variedTree } from '../support/trees.js';
import { END, member, pax } from './tar-members.js';

const hasGnuTar = `${spawnSync('tar', ['--version']).stdout}`.includes('GNU tar');

let findings;
const report = ({ severity, code }) => findings.push(`${severity} ${code}`);
const sourceOf = (bytes) => ({ size: bytes.length, read: (at, length) => bytes.subarray(at, at + length) });

function read(...parts) {
  findings = [];
  return readTar(sourceOf(Buffer.concat(parts)), 'a.tar', report);
}

function archive(tree) {
  const parts = [];
  writeTar(
    tree,
    (bytes) => parts.push(Buffer.from(bytes)),
    (finding) => expect.fail(finding.message),
  );
  return Buffer.concat(parts);
}

const nodeWith = (records) => read(pax(records), member('f'), END).children.get('f');
const xattrsWith = (records) => Object.fromEntries(nodeWith(records).xattrs);
const sparse = (map, size) => pax({ 'GNU.sparse.map': map, 'GNU.sparse.size': size });

describe('isTar', () => {
  it('goes by the checksum of a whole first header', () => {
    const inputs = [
      member('f'),
      member('f').fill('g', 0, 1),
      member('f').subarray(0, 511),
      END,
      Buffer.alloc(512, 0xff),
    ];
    expect(inputs.map((bytes) => isTar(sourceOf(bytes)))).toEqual([true, false, false, false, false]);
  });
});

describe('readTar', () => {
  it('restores all that writeTar stored', () => {
    const limits = {
      xattrs: true,
      hardLinks: true,
      major: 4095,
      minor: 1e6,
      nameLength: 255,
      targetLength: 999,
    };
    const tree = Object.assign(variedTree(limits), { mode: 0o700, uid: 4e9, mtime: -1 });
    tree.children.set('odd', file('', { xattrs: { 'user.a=%3D%20': '\n\0', 'user.empty': '' } }));
    const restored = read(archive(tree));
    expect(manifestOf(restored)).toEqual(manifestOf(tree));
    expect(restored).toMatchObject({ mode: 0o700, uid: 4e9, atime: -1, mtime: -1, ctime: -1 });
    expect(findings).toEqual([]);
  });

  it('keeps holes as holes', () => {
    const content = () => [{ offset: 8 * GIB, bytes: Buffer.from('x') }];
    const node = read(archive(dir({ f: file('', { size: 9 * GIB, content }) }))).children.get('f');
    expect([node.size, ...Array.from(node.content(), ({ offset }) => offset)]).toEqual([9 * GIB, 8 * GIB]);
  });

  it('makes up missing folders, and merges one that comes late', () => {
    const root = read(member('/a//b/./f', '0', '', { mtime: 9 }), member('./a/', '\0'), END);
    expect(Array.from(walkTree(root), ({ path, node }) => [path, node.mode, node.uid, node.mtime])).toEqual([
      ['/', 0o755, 0, 9],
      ['/a', 0o640, 1, 5],
      ['/a/b', 0o755, 0, 9],
      ['/a/b/f', 0o640, 1, 9],
    ]);
  });

  it('lets a later member replace one name of a linked file', () => {
    const link = member('b', '1', '', { linkname: './a' });
    const { children } = read(member('a', '0', 'old'), link, member('a', '0', 'new'), END);
    expect([...children.values()].map((node) => `${contentOf(node)}`)).toEqual(['new', 'old']);
    expect(findings).toEqual(['note tar-member-replaced']);
  });

  it('applies global records until a local one overrides or cancels them', () => {
    const members = [member('a'), pax({ uid: 8 }), member('b'), pax({ uid: '' }), member('c'), member('d')];
    const { children } = read(pax({ uid: 7 }, 'g'), ...members, END);
    expect([...children.values()].map(({ uid }) => uid)).toEqual([7, 8, 1, 7]);
  });

  it.each([
    ['1700000000.999999999', 1700000000],
    ['-1.5', -2],
    ['-0.5', -1],
    ['-3.000', -3],
  ])('rounds the time %s down', (text, time) => {
    expect(nodeWith({ mtime: text, atime: 1 })).toMatchObject({ mtime: time, atime: time, ctime: time });
  });

  it('reads the xattrs of libarchive, and labels and ACLs in text', () => {
    expect(
      xattrsWith({
        'LIBARCHIVE.xattr.user.a%20b': 'AP8',
        'SCHILY.xattr.user.a%20b': '\0\xff',
        'RHT.security.selinux': 'u:r:t:s0',
        'SCHILY.acl.access': 'user::rwx,group::r-x,other::r-x,user:www:r-x:33,mask::r-x',
        'SCHILY.acl.default': 'user::rwx\nuser:33:r-x\t#effective:r-x\ngroup::r-x\nmask::r-x\nother::r-x\n',
      }),
    ).toEqual({
      'user.a b': Buffer.from([0, 255]),
      'security.selinux': Buffer.from('u:r:t:s0\0'),
      'system.posix_acl_access': ACL,
      'system.posix_acl_default': ACL,
    });
  });

  it('takes the ids in an ACL from the archive alone', () => {
    const acl = { 'SCHILY.acl.access': 'user::rwx,user:daemon:r-x,group::r-x,mask::r-x,other::r-x' };
    expect(xattrsWith({ ...acl, uname: 'daemon', uid: 33 })).toEqual({ 'system.posix_acl_access': ACL });
    expect([xattrsWith(acl), findings]).toEqual([{}, ['error tar-acl-lost']]);
  });

  it('stores capabilities that are text in binary, and leaves out what Linux would refuse', () => {
    const withValue = (value) => xattrsWith({ 'SCHILY.xattr.security.capability': value });
    const netRaw = Buffer.from(`0100000200200000${'00'.repeat(12)}`, 'hex');
    expect(Buffer.from(withValue('cap_net_raw=ep')['security.capability'])).toEqual(netRaw);
    expect([withValue('\x01\x02'), findings]).toEqual([{}, ['error tar-capabilities-lost']]);
  });

  it('names what it passes over', () => {
    read(pax({ 'SCHILY.fflags': 'schg' }), member('f'), END, Buffer.from('signature'));
    expect(findings).toEqual(['warning tar-trailing-data', 'warning tar-record-ignored']);
  });

  it.each([
    ["member 'a/../b': 'a/../b' holds '..'", member('a/../b'), END],
    ['parents is a symlink', member('a', '2', '', { linkname: '/' }), member('a/b'), END],
    ['directory that is not empty', member('a/b'), member('a'), END],
    ['names the root', member('.'), END],
    ['no earlier member', member('a', '1', '', { linkname: 'b' }), END],
    ['which is a directory', member('b', '5'), member('a', '1', '', { linkname: 'b' }), END],
    ['data of its own', member('b'), member('a', '1', 'x', { linkname: 'b' }), END],
    ['but has data', member('a/', '0', 'x'), END],
    ["a.tar: member 'a' at byte 0: the archive is truncated", member('a', '0', 'xx').subarray(0, 513)],
    ['no end marker', member('a')],
    ['without its member', pax({ uid: 1 }), END],
    ['at byte 512: the header has a bad checksum', member('a'), member('b').fill('c', 0, 1), END],
    ['all zeros', member('a'), Buffer.alloc(512), member('b'), END],
    ['more members follow', member('a'), END, member('b'), END],
    ['multi-volume', member('a', 'M'), END],
    ['multi-volume', pax({ 'GNU.volume.filename': 'a' }, 'g'), member('a'), END],
    ["type 'Z'", member('a', 'Z'), END],
    ['extended header is over', member('a', 'L', '', { size: GIB }), END],
    ['over 1024 levels deep', member(`${'d/'.repeat(10_000)}f`), END],
    ['over 16384 bytes long', member(`${'d'.repeat(200)}/`.repeat(100)), END],
    ['over 500000 sparse regions', member('a', '0', '999999999\n'.padEnd(512), { sparseSize: 9 }), END],
    ['pax record is malformed', member('p', 'x', '99 a=b\n'), member('a'), END],
    ['holds a NUL', pax({ path: 'a\0b' }), member('a'), END],
    ['uid 4294967296 is outside', pax({ uid: 2 ** 32 }), member('a'), END],
    ['cannot be read', pax({ mtime: '-9007199254740991.5' }), member('a'), END],
    ['not base64', pax({ 'LIBARCHIVE.xattr.user.a': '!' }), member('a'), END],
    ['overlap', sparse('0,2,1,1', 9), member('a', '0', 'xyz'), END],
    ['covers 2 bytes, but 3', sparse('0,2', 9), member('a', '0', 'xyz'), END],
    ['map is cut short', member('a', '0', '9\n1\n', { sparseSize: 9 }), END],
  ])('refuses with "%s"', (message, ...parts) => {
    expect(() => read(...parts)).toThrow(message);
  });

  it('bounds the memory that records take, however many members repeat them', () => {
    const globals = pax({ comment: 'x'.repeat(60_000) }, 'g');
    expect(() => read(globals, ...Array(1200).fill(member('a')), END)).toThrow('take over 64 MiB');
  });

  it('meets damaged records and maps with a clear error, or whole contents', () => {
    const random = new Random(1);
    const whole = archive(dir({ f: file('x', { size: 80_000, uid: 4e9, xattrs: { 'user.a': 'b' } }) }));
    const places = [...whole.keys()].filter((at) => whole[at] !== 0);
    let refusals = 0;
    for (let round = 0; round < 500; round++) {
      const [high, low, digit] = random.bytes(3);
      const bytes = Buffer.from(whole);
      bytes[places[(high * 256 + low) % places.length]] = '0189 =\n-'.charCodeAt(digit % 8);
      try {
        for (const { node } of walkTree(read(bytes))) if (node.content) contentOf(node);
      } catch (error) {
        expect(error).toBeInstanceOf(FlashfsError);
        refusals++;
      }
    }
    expect(refusals).toBeGreaterThan(100);
  });
});

describe.skipIf(!hasGnuTar)('readTar, on what other programs write', () => {
  let work;
  const shell = (script) => execFileSync('sh', ['-ec', script], { cwd: work, maxBuffer: 64 * MIB });
  const expectFolder = (bytes, folder) => {
    const expected = readHostTree(`${work}/${folder}`, { xattrs: false, report });
    expect(manifestOf(read(bytes))).toEqual(manifestOf(expected));
    expect(findings).toEqual([]);
  };

  beforeAll(() => {
    work = fs.mkdtempSync(`${tmpdir()}/flashfs-tar-`);
    shell(`mkdir -p t/short; cd t/short; mkdir d; echo hello >d/f; chmod 4751 d/f; ln d/f h; ln -s d/f l
      : >"$(printf 'caf\\351')"; cd ..; long=$(printf '%090d' 0); mkdir -p mid/$long; mkfifo mid/$long/$long
      ln -s $long/$long link; echo x >$long$long; ln $long$long z$long$long; touch -d @-86400 old; truncate -s 70000 hole`);
    const fd = fs.openSync(`${work}/t/sparse`, 'w');
    for (let piece = 1; piece < 60; piece++) fs.writeSync(fd, `piece ${piece}`, piece * 20_001);
    fs.closeSync(fd);
  });
  afterAll(() => fs.rmSync(work, { recursive: true }));

  it.each([
    ['-H v7', 't/short'],
    ['-H ustar', 't/mid'],
    ['-H oldgnu -S', 't'],
    ['-H gnu -S -V label -g snapshot', 't'],
    ['-H posix -S --sparse-version=0.0', 't'],
    ['-H posix -S --sparse-version=0.1', 't'],
    ['-H posix -S --sparse-version=1.0 -V label', 't'],
  ])('reads tar %s', (flags, folder) => expectFolder(shell(`tar -cf - ${flags} -C ${folder} .`), folder));

  it.skipIf(!hasProgram('python3')).each(['GNU', 'PAX'])("reads Python's %s format", (format) => {
    const open = `tarfile.open(fileobj=sys.stdout.buffer, mode='w|', format=tarfile.${format}_FORMAT)`;
    expectFolder(shell(`python3 -c "import sys, tarfile; t = ${open}; t.add('t', '.'); t.close()"`), 't');
  });

  it('reads base-256 numbers', () => {
    const root = read(shell('tar -cf - -H gnu --owner=:4000000000 --mtime=@9000000000 -C t old'));
    expect(root.children.get('old')).toMatchObject({ uid: 4e9, mtime: 9e9 });
  });

  it.skipIf(!hasProgram('setfacl'))('turns the text of --acls into the bytes that Linux holds', () => {
    shell('mkdir -p acl/d; setfacl -m u:54321:r,g:0:rw,d:u:54321:x acl/d');
    const [text, raw] = ['--acls', "--xattrs --xattrs-include='system.*'"].map((flags) =>
      manifestOf(read(shell(`tar -cf - ${flags} -C acl .`))),
    );
    expect(Object.keys(text[0].xattrs)).toHaveLength(2);
    expect(text).toEqual(raw);
  });

  it('stores a socket so that GNU tar has nothing to say', () => {
    const input = archive(dir({ s: special('socket') }));
    const { status, stderr } = spawnSync('tar', ['-xf', '-', '-C', work], { input });
    expect([status, `${stderr}`, fs.statSync(`${work}/s`).size]).toEqual([0, '', 0]);
  });
});

import { describe, expect, it } from 'vitest';
import { FlashfsError } from '../../src/base/errors.js';
import { GIB } from '../../src/base/numbers.js';
import { Random } from '../../src/base/random.js';
import { isTar } from '../../src/engine/tar/read.js';
import { walkTree } from '../../src/vfs/tree/tree.js';
import { ACL, contentOf, dir, file, manifestOf, variedTree } from '../support/trees.js';
import { END, member, pax } from './tar-members.js';
import { archive, findings, nodeWith, read, sourceOf, sparse, xattrsWith } from './tar-read-rig.js';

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

  it('keeps the label and capabilities of a member that a bare one replaces, and names what is lost', () => {
    const records = {
      'SCHILY.xattr.security.selinux': 'u:r:t',
      'SCHILY.xattr.security.capability': 'cap_net_raw+ep',
    };
    const first = [pax(records), member('a', '0', 'old'), pax(records), member('d', '5')];
    const { children } = read(...first, member('a', '0', 'new'), member('d', '5'), END);
    for (const node of children.values())
      expect([...node.xattrs.keys()].sort()).toEqual(['security.capability', 'security.selinux']);
    expect(findings).toEqual(['note tar-xattrs-kept', 'note tar-member-replaced', 'note tar-xattrs-kept']);

    const relabelled = read(...first, pax({ 'SCHILY.xattr.security.selinux': 'u:r:x' }), member('a'), END);
    expect([...relabelled.children.get('a').xattrs.keys()]).toEqual(['security.selinux']);
    expect(findings).toContain('warning tar-xattrs-lost');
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

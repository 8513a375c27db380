import { linkSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { humanSize } from '../../src/commands/support/human-size.js';
import { withCapabilities } from '../../src/engine/metadata/capabilities.js';
import { buildImage, diff, editImage, openChip, openImage } from '../../src/node/index.js';
import { flashfs, run, scratch } from '../support/cli.js';
import { buildBytes, saved } from '../support/images.js';
import { ACL, dir, file, symlink } from '../support/trees.js';

const labelled = (type, more = {}) => ({
  xattrs: { 'security.selinux': `u:object_r:${type}:s0\0`, ...more },
});
const capability = (text) => ({ 'security.capability': withCapabilities(undefined, [text]) });
const tree = (changes = {}) =>
  dir({
    bin: dir({
      '[': file(''),
      '[ab]': file('literal\n'),
      a: file('a\n'),
      ping: file('\0'.repeat(1500), labelled('ping', capability('cap_net_raw+ep'))),
    }),
    etc: dir({ '.hidden': file(''), 'a.conf': file('1\n'), sub: dir({ 'b.conf': file('2\n') }) }),
    loop: symlink('/'),
    srv: dir({}, { xattrs: { 'system.posix_acl_default': ACL, 'user.note': 'a\nb', 'user.raw': '\x01' } }),
    ...changes,
  });
const bytes = buildBytes('jffs2', tree(), { size: 1 << 20 });
const pathsIn = async (image) =>
  (await openImage(image)).list('/', { recursive: true }).map(({ path }) => path);
const filesIn = (folder) => readdirSync(folder, { recursive: true }).sort();
const codesOf = (findings) => findings.map(({ code }) => code);

describe('patterns in paths', () => {
  it.each([
    ['/bin/[ab]', ['/bin/[ab]']],
    ['/bin/[ac]', ['/bin/a']],
    ['bin/\\[*', ['/bin/[', '/bin/[ab]']],
    ['/**/*.conf', ['/etc/a.conf', '/etc/sub/b.conf']],
    ['/etc/*/', ['/etc/sub']],
    ['/e*/sub/**', ['/etc/sub/b.conf']],
    [`${'/*'.repeat(40)}/ping`, ['/bin/ping']],
    ['/none*', []],
  ])('expands %s', async (pattern, paths) => {
    expect((await openImage(bytes)).glob(pattern)).toEqual(paths);
  });

  it('serves cat, which fails if one matches nothing', () => {
    const result = flashfs(['cat', saved(bytes), '/**/*.conf', '/*.none', '/bin/[ab]']);
    expect(result).toMatchObject({ stdout: '1\n2\nliteral\n', status: 1 });
    expect(result.stderr).toContain('/*.none: no such file');
  });
});

describe('ls', () => {
  it.each([
    [['-a', '/etc'], '.\n..\n.hidden\na.conf\nsub\n'],
    [['-d', '/etc', '/b*'], '/bin\n/etc\n'],
    [['-Z', '/bin/[ap]*'], '                 ? /bin/a\nu:object_r:ping:s0 /bin/ping\n'],
    [['-lhZ', '/bin/ping'], '-rw-r--r-- 1 0 0 u:object_r:ping:s0 1.5K 2023-11-14 22:13:20 ping\n'],
    [['/srv', '/etc/sub', '/bin/a'], '/bin/a\n\n/etc/sub:\nb.conf\n\n/srv:\n'],
    [['-R', '/etc/sub', '/etc/s*'], '/etc/sub/b.conf\n'],
  ])('lists %s', (args, stdout) => {
    expect(flashfs(['ls', saved(bytes), ...args])).toMatchObject({ stdout, status: 0 });
  });

  it('goes on after a missing path, and takes -h alone for help', () => {
    const result = flashfs(['ls', '--json', saved(bytes), '/none', '/bin/a']);
    expect([result.status, result.json().map(({ path }) => path)]).toEqual([1, ['/bin/a']]);
    expect(flashfs(['ls', '-h'])).toMatchObject({ status: 0, stdout: expect.stringContaining('Usage:') });
  });

  it('rounds sizes up', () => {
    const sizes = [1023, 1024, 1025, 10_137, 10_138, 10_241, 1_047_552, 1_047_553, 2 ** 40];
    expect(sizes.map(humanSize).join(' ')).toBe('1023 1.0K 1.1K 9.9K 10K 11K 1023K 1.0M 1.0T');
  });
});

describe('xattrs as text', () => {
  it('are in stat and its JSON', () => {
    const image = saved(bytes);
    const { stdout } = flashfs(['stat', image, '/bin/ping', '/srv']);
    expect(stdout).toMatch(/^Label: +u:object_r:ping:s0\nCapabilities: +cap_net_raw=ep\n\nFile: +\/srv$/m);
    expect(stdout).toMatch(/^Default ACL: +user::rwx\n +user:33:r-x$/m);
    expect(stdout).toMatch(/^Xattrs: +user.note="a\\x0ab"\n +user.raw=0x01$/m);
    expect(flashfs(['stat', '--json', '-L', image, '/bin/ping', '/loop']).json()).toMatchObject([
      { label: 'u:object_r:ping:s0', capabilities: 'cap_net_raw=ep' },
      { path: '/', type: 'dir' },
    ]);
  });

  it('are in diff, which falls back on hex where two values read the same', () => {
    const imageWith = (extra) => saved(buildBytes('jffs2', dir({ f: file('', extra) })));
    const before = imageWith(labelled('a', { 'user.x': 'x' }));
    const after = imageWith(labelled('b', { 'user.x': 'x\0', ...capability('cap_kill+p') }));
    expect(flashfs(['diff', before, after]).stdout).toBe(
      "~ /f: xattr security.capability added ('cap_kill=p'), " +
        "xattr security.selinux changed ('u:object_r:a:s0' -> 'u:object_r:b:s0'), " +
        'xattr user.x changed (0x78 -> 0x7800)\n',
    );
  });
});

describe('diff of some paths', () => {
  const other = buildBytes(
    'jffs2',
    tree({ etc: dir({ 'a.conf': file('9\n') }, { mode: 0o700 }), z: file('') }),
  );

  it.each([
    [{ paths: ['/etc/sub'] }, ['/etc/sub', '/etc/sub/b.conf']],
    [{ paths: ['**/*.conf', 'z'] }, ['/etc/a.conf', '/etc/sub/b.conf', '/z']],
    [{ paths: ['/bin/[ab]'] }, []],
    [{ paths: ['/etc'], exclude: ['sub', '.*'] }, ['/etc', '/etc/a.conf']],
    [{ exclude: '/etc' }, ['/z']],
  ])('heeds %o', async (options, paths) => {
    const { differences, findings } = await diff(saved(bytes), saved(other), options);
    expect([differences.map(({ path }) => path), findings]).toEqual([paths, []]);
  });

  it('does not call a mistyped path the same', () => {
    const image = saved(bytes);
    expect(flashfs(['diff', image, image, '/ect']).status).toBe(2);
    expect(flashfs(['diff', image, image, 'config:/etc']).stderr).toContain('--partition');
  });

  it('says which files a patch lacks', async () => {
    const large = saved(buildBytes('jffs2', dir({ large: file('x\n'.repeat(2_100_000)), raw: file('\0') })));
    const { differences, findings } = await diff(saved(buildBytes('jffs2', dir())), large, { unified: true });
    expect(differences.map(({ patch }) => patch)).toEqual([
      undefined,
      'Binary files /dev/null and b/raw differ\n',
    ]);
    expect(findings).toMatchObject([{ code: 'patch-incomplete', paths: ['/large'] }]);
  });
});

describe('--exclude', () => {
  it('works for a folder, a tar and an image, and keeps the other names of a file', async () => {
    const at = scratch();
    mkdirSync(at('root/a/b'), { recursive: true });
    writeFileSync(at('root/a/b/first'), 'shared');
    writeFileSync(at('root/x.o'), '');
    linkSync(at('root/a/b/first'), at('root/second'));
    run('tar', ['-cf', at('tar'), '-C', at('root'), 'a', 'second', 'x.o']);
    await buildImage(at('image'), { type: 'jffs2', source: at('root') });
    for (const source of ['root', 'tar', 'image']) {
      const output = at(`${source}.out`);
      const { findings } = await buildImage(output, {
        type: 'ext4',
        source: at(source),
        exclude: ['a/b', '*.o', '/b'],
      });
      expect(findings).toMatchObject([{ code: 'pattern-unused', message: expect.stringContaining("'/b'") }]);
      expect(await pathsIn(output)).toEqual(['/a', '/lost+found', '/second']);
      expect((await openImage(output)).stat('/second')).toMatchObject({ nlink: 1, size: 6 });
    }
  });

  it('works in extract: with paths, a tar, a whole chip and deleted files', async () => {
    const at = scratch();
    const path = saved(bytes);
    const image = await openImage(path);
    expect(image.extract(at('some'), { paths: ['/**/*.conf'], exclude: ['sub'] })).toEqual([]);
    expect(filesIn(at('some'))).toEqual(['etc', 'etc/a.conf']);
    image.extract(at('none'), { paths: ['/etc/sub'], exclude: ['etc'] });
    expect(filesIn(at('none'))).toEqual([]);

    const tar = flashfs(['extract', '--tar', path, at('tar'), '--exclude', '[bel]*', '--exclude', 'x']);
    expect([tar.status, tar.stderr]).toEqual([0, expect.stringContaining("'x' leaves nothing out")]);
    expect(run('tar', ['-tf', at('tar')]).stdout).toMatch(/^(\.\/\n)?(\.\/)?srv\/\n$/);

    const { findings, extracted } = await (await openChip(path)).extract(at('all'), {
      exclude: ['[bls]*', 'x'],
    });
    expect(codesOf(findings)).toEqual(['pattern-unused']);
    expect(filesIn(at(`all/${extracted[0].path}`))).toEqual(['etc', 'etc/.hidden', 'etc/a.conf']);

    await editImage(path, (editable) => {
      for (const name of ['/bin/a', '/etc/a.conf', '/etc/sub/b.conf']) editable.remove(name);
    });
    (await openImage(path)).extract(at('deleted'), { deleted: true, paths: ['/e*'], exclude: 'sub' });
    expect(filesIn(at('deleted'))).toEqual(['etc', 'etc/a.conf']);
  });
});

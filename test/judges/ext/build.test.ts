// Builds and resizes of ext2 and ext4, judged by e2fsprogs and Linux.
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { ext4 } from '../../../src/formats/ext/format.js';
import { buildImage, resizeImage } from '../../../src/node/index.js';
import { made } from '../../formats/ext/rig.js';
import { flashfs, hasProgram, run, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { buildBytes, inspect } from '../../support/images.js';
import { hasKernel, kernelSeesEach } from '../../support/judges.js';
import { dir, expectEntries, file, manifestOf, noise, prose, variedTree } from '../../support/trees.js';

const MIB = 1 << 20;
const ANDROID = ['^has_journal', '^64bit', '^flex_bg', '^metadata_csum', 'uninit_bg', 'shared_blocks'];

function expectSound(image) {
  const { status, stdout } = run('e2fsck', ['-fn', image]);
  expect(status, stdout).toBe(0);
  expect(stdout).not.toMatch(/\? no/);
}

const INCIDENTAL =
  /UUID|created|time:|checked|Lifetime|Seed|Checksum( seed)?:|Overhead|Orphan file inode|Project quota/;
const headerOf = (image) =>
  run('dumpe2fs', ['-h', image])
    .stdout.split('\n')
    .filter((line) => !INCIDENTAL.test(line));

function mke2fs(image, flags, size) {
  const { status, stderr } = run('mke2fs', ['-q', ...flags.split(' '), image, size]);
  expect(status, stderr).toBe(0);
}

const content = noise(300_000);
const names = (count, make) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`name-${n}`, make(n)]));
const kept = () => {
  const tree = variedTree(ext4.limits);
  tree.children.set('twins', dir({ one: file(content), two: file(content) }));
  tree.children.set('wide', dir(names(300, (n) => file(prose(n), { uid: n % 7 }))));
  return tree;
};
const treeOf = () => dir({ kept: kept() });
const keptOf = (entries) => entries.filter(({ path }) => /^\/?kept/.test(path));

const BUILDS = [
  ['ext4', {}],
  ['ext2', { blocksPerGroup: 512, features: ['sparse_super2'] }],
  [
    'ext4',
    { features: ['inline_data', 'quota', 'project', 'orphan_file', 'fast_commit', 'metadata_csum_seed'] },
  ],
  ['ext4', { features: ['bigalloc', 'quota', 'ea_inode'], clusterSize: 4096 }],
  ['ext4', { features: ['meta_bg', '^extent'], blocksPerGroup: 256 }],
  ['ext4', { features: ANDROID, blockSize: 4096 }],
];

describe.skipIf(!hasProgram('e2fsck'))('mkfs of ext2 and ext4', () => {
  it.each([
    ['ext4', 1],
    ['ext4', 33],
    ['ext4', 512],
    ['ext4', 20_600],
    ['ext2', 20],
    ['ext4', 600, 'fast_commit,casefold,sparse_super2'],
  ])('lays out %s in %i MiB as mke2fs does', async (type, size, features) => {
    const at = scratch();
    mke2fs(at('theirs'), features ? `-t ${type} -O ${features}` : `-t ${type}`, `${size}M`);
    await buildImage(at('ours'), { type, size: size * MIB, features: features?.split(',') });
    expect(headerOf(at('ours'))).toEqual(headerOf(at('theirs')));
  });

  it.each([
    '-t ext4 -b 4096 -O ^has_journal,^resize_inode,^metadata_csum,uninit_bg -m 0 -N 200',
    '-t ext4 -g 4096 -G 4 -E resize=100000 -O inline_data,quota,project,encrypt',
    '-t ext2 -I 128 -O ^dir_index,^sparse_super,^resize_inode',
  ])('repeats %s with --like', async (flags) => {
    const at = scratch();
    mke2fs(at('theirs'), flags, '20M');
    const { findings } = await buildImage(at('ours'), { like: at('theirs') });
    expect(findings).toEqual([]);
    const settingsOf = (image) => headerOf(image).filter((line) => !line.startsWith('Free blocks'));
    expect(settingsOf(at('ours'))).toEqual(settingsOf(at('theirs')));
    expectSound(at('ours'));
  });

  it('keeps quota limits with --like, and warns if they cannot be read', async () => {
    const { at, image, debugfs } = made('-t ext4 -O quota');
    // Root's hard limit of inodes, in the first leaf of the users' file.
    debugfs('zap_block -f <3> -o 24 -l 1 -p 99 5');
    expect((await buildImage(at('kept'), { like: image })).findings).toEqual([]);
    expect(run('debugfs', ['-R', 'get_quota user 0', at('kept')]).stdout).toMatch(/ 2 +0 +99\n/);
    expectSound(at('kept'));
    debugfs('zap_block -f <3> 0');
    const { findings } = await buildImage(at('lost'), { like: image });
    expect(findings).toMatchObject([{ code: 'setting-dropped', message: expect.stringMatching(/quota/) }]);
    expectSound(at('lost'));
  });

  it('builds --like an image with another block size', async () => {
    const at = scratch();
    mke2fs(at('model'), '-t ext4 -b 1024 -g 1024', '6M');
    await buildImage(at('image'), { like: at('model'), blockSize: 4096, size: 20 * MIB });
    const header = run('dumpe2fs', ['-h', at('image')]).stdout;
    expect(header).toMatch(/Blocks per group: +32768\n/);
    expect(header).toMatch(/Total journal blocks: +1024\n/);
    expectSound(at('image'));
  });

  it("gives /lost+found the root's SELinux label", async () => {
    const at = scratch();
    writeFileSync(at('contexts'), '/.* u:object_r:system_file:s0\n');
    flashfs(['mkfs', '-t', 'ext4', SAMPLE_TREE, at('image'), '--file-contexts', at('contexts')]);
    expect(run('debugfs', ['-R', 'ea_list lost+found', at('image')]).stdout).toContain('system_file');
  });

  it('does not advise a repair of an image that is cut short', () => {
    const at = scratch();
    writeFileSync(at('cut'), buildBytes('ext4', dir(), { size: 4 * MIB }).subarray(0, 3 * MIB));
    expect(flashfs(['mkdir', at('cut'), '/new']).stderr).toContain('dump all of it again');
  });

  it('adds --features to those of --like, and names a feature that rules out another', async () => {
    const at = scratch();
    await buildImage(at('model'), { type: 'ext4', features: ANDROID });
    await buildImage(at('image'), { like: at('model'), features: ['^shared_blocks'] });
    const { features } = (await inspect(at('model'))).info;
    expect((await inspect(at('image'))).info.features).toEqual(
      features.filter((name) => name !== 'shared_blocks'),
    );
    expect(() => buildBytes('ext4', dir(), { features: ['^has_journal', 'fast_commit'] })).toThrow(
      'needs has_journal',
    );
    expect(() => buildBytes('ext2', dir(), { features: ['extents'] })).toThrow('use -t ext4');
    expect(() => buildBytes('ext2', dir(), { features: ['has_journal'] })).toThrow('use -t ext3');
  });

  it('stores equal blocks once with shared_blocks, and no more often than it can read them', async () => {
    const tree = dir({ ...names(8, () => file(content)), same: file(new Uint8Array(MIB).fill(7)) });
    const bytes = buildBytes('ext4', tree, { features: ANDROID });
    expect(bytes.length).toBeLessThan(MIB);
    const { entries, problems } = await inspect(bytes);
    expect(problems).toEqual([]);
    expectEntries(entries, manifestOf(tree));
  });

  it('turns on what the flags of the tree need, and refuses names that fold to one', async () => {
    const at = scratch();
    const folding = (children) => dir({ folds: dir(children, { flags: ['casefold'], project: 5 }) });
    writeFileSync(at('image'), buildBytes('ext4', folding(names(200, () => file('')))));
    expectSound(at('image'));
    expect((await inspect(at('image'))).info.features).toEqual(
      expect.arrayContaining(['casefold', 'project']),
    );
    expect(() => buildBytes('ext4', folding({ a: file(''), A: file('') }))).toThrow('cannot hold both');
  });

  it('names a size that works when the content does not fit', () => {
    const tree = dir({ big: file(noise(1_900_000)) });
    let size = 0;
    try {
      buildBytes('ext4', tree, { size: MIB });
    } catch ({ message }) {
      const [, count, unit] = /--size (\d+)([KM]?)/.exec(message);
      size = count * { '': 1, K: 1024, M: MIB }[unit];
    }
    expect(buildBytes('ext4', tree, { size }).length).toBe(size);
  });
});

describe.skipIf(!hasProgram('e2fsck'))('resize of ext', () => {
  const inodeOf = (image, path) =>
    /Inode: (\d+)/.exec(run('debugfs', ['-R', `stat ${path}`, image]).stdout)[1];

  /** debugfs takes the lowest free inode, so the low ones are marked as taken until e2fsck frees them. */
  function withHighInodes(at, flags) {
    const image = at('image');
    mke2fs(image, `${flags},^metadata_csum -g 256 -N 9000`, '16M');
    writeFileSync(at('content'), content);
    writeFileSync(at('value'), noise(1024));
    const commands = [
      'seti <12> 8600',
      'mkdir high',
      'cd high',
      `write ${at('content')} file`,
      `ea_set -f ${at('value')} file user.large`,
      `ea_set file user.block ${'x'.repeat(300)}`,
      'fallocate file 400 500',
      'mkdir small',
      'mkdir small/below',
      ...Array.from({ length: 150 }, (_, n) => `symlink a-long-name-${n} target`),
    ];
    run('debugfs', ['-w', '-f', '-', image], { input: commands.join('\n') });
    run('e2fsck', ['-fy', image]);
    // With checksums from the start, debugfs would take the marked groups for unused ones.
    run('tune2fs', ['-O', 'metadata_csum', image]);
    run('e2fsck', ['-fyD', image]);
    expect(Number(inodeOf(image, '/high'))).toBeGreaterThan(8500);
    return image;
  }

  it('keeps inode numbers while their tables fit, and says when they do not', async () => {
    const image = withHighInodes(scratch(), '-t ext4 -O inline_data,ea_inode,quota,orphan_file');
    const { entries } = await inspect(image);
    const before = inodeOf(image, '/high/file');
    const codes = [];
    const options = { onFinding: ({ code }) => codes.push(code) };
    await resizeImage(image, 8 * MIB, options);
    expect(codes).toEqual([]);
    expect(inodeOf(image, '/high/file')).toBe(before);
    expectSound(image);
    await resizeImage(image, 'min', options);
    expect(codes).toEqual(['inodes-renumbered']);
    expect(inodeOf(image, '/high/file')).not.toBe(before);
    expectSound(image);
    expectEntries((await inspect(image)).entries, entries);
  });

  it('never renumbers with stable_inodes', async () => {
    const image = withHighInodes(scratch(), '-t ext4 -O stable_inodes');
    const before = inodeOf(image, '/high/file');
    await resizeImage(image, 'min');
    expect(inodeOf(image, '/high/file')).toBe(before);
    expectSound(image);
  });

  it('leaves data where it is, and refuses a size below the least', async () => {
    const at = scratch();
    await buildImage(at('image'), { type: 'ext4', source: SAMPLE_TREE });
    const blocks = () => run('debugfs', ['-R', 'blocks /lost+found', at('image')]).stdout;
    const before = blocks();
    await resizeImage(at('image'), 200 * MIB);
    expect(blocks()).toBe(before);
    const { size } = await resizeImage(at('image'), 'min');
    expect(statSync(at('image')).size).toBe(size);
    const bytes = readFileSync(at('image'));
    await expect(resizeImage(at('image'), size - 4096)).rejects.toThrow('too small');
    expect(readFileSync(at('image')).equals(bytes)).toBe(true);
  });
});

it.skipIf(!hasKernel || !hasProgram('e2fsck'))(
  'Linux reads our builds, also resized, and writes to them',
  async () => {
    const at = scratch();
    const disks = [];
    for (const [type, options] of BUILDS) {
      const isShared = options.features === ANDROID;
      const mount = isShared ? { options: 'ro' } : { script: 'mkdir new; churn $PWD/new 1 20' };
      const built = at(`built${disks.length}`);
      const resized = at(`resized${disks.length}`);
      writeFileSync(built, buildBytes(type, treeOf(), { ...options, size: 24 * MIB }));
      expectSound(built);
      await resizeImage(built, 'min', { output: resized });
      expectSound(resized);
      await resizeImage(resized, 90 * MIB);
      expectSound(resized);
      disks.push({ path: built, ...mount }, { path: resized, ...mount });
    }
    for (const tree of kernelSeesEach(at, disks)) expectEntries(keptOf(tree), keptOf(manifestOf(treeOf())));
    for (const { path } of disks) expect(run('e2fsck', ['-fn', path]).status).toBe(0);
  },
);

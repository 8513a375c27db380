// Inode flags, project IDs and the file system's settings, through --like, conversion and diff.

import { mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { writeImage } from '../../src/engine/build/write-image.js';
import { f2fs } from '../../src/formats/f2fs/format.js';
import { ADVISE } from '../../src/formats/f2fs/layout.js';
import { temperatureOf } from '../../src/formats/f2fs/write/create.js';
import { createOutput } from '../../src/node/image/output.js';
import { buildImage, diff, openImage } from '../../src/node/index.js';
import { nodePlatform } from '../../src/node/platform.js';
import { emptyDirectory, regularFile } from '../../src/vfs/tree/tree.js';
import { made } from '../formats/ext/rig.js';
import { hasProgram, run, scratch } from '../support/cli.js';

const MIB = 1 << 20;
const file = (size, settings = {}) => ({
  ...regularFile(9, size, () => [{ offset: 0, bytes: Buffer.alloc(size, 'text') }]),
  ...settings,
});
const directory = (children, settings = {}) => ({
  ...emptyDirectory(9),
  children: new Map(Object.entries(children)),
  ...settings,
});

async function flagged(at, layout = {}) {
  const photos = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`Photo${n}.JPG`, file(1)]));
  const tree = directory({
    media: directory(photos, { flags: ['casefold'] }),
    home: directory(
      { log: file(5, { flags: ['append', 'nodump'], project: 7 }) },
      { flags: ['project-inherit'], project: 7 },
    ),
    pinned: file(100, { flags: ['immutable', 'pin'] }),
  });
  await writeImage(nodePlatform, () => createOutput(at('original')), f2fs, tree, layout, {
    report: () => undefined,
  });
  return at('original');
}

async function withImage(path, use) {
  const image = await openImage(path);
  try {
    return use(image);
  } finally {
    image.close();
  }
}

const messages = ({ findings }) => findings.map(({ message }) => message).join('\n');
const mkfsLine = (path) => withImage(path, (image) => image.info().mkfs);

describe('F2FS', () => {
  it.each([['--like'], ['conversion']])('keeps flags and projects through %s', async (way) => {
    const at = scratch();
    const source = await flagged(at);
    const result = await buildImage(at('copy'), {
      source,
      ...(way === '--like' ? { like: source } : { type: 'f2fs' }),
    });
    expect(result.findings).toEqual([]);
    await withImage(at('copy'), (image) => {
      expect(image.stat('/home/log')).toMatchObject({ flags: ['append', 'nodump'], project: 7 });
      expect(image.stat('/pinned').flags).toEqual(['immutable', 'pin']);
      expect(image.stat('/media/photo299.jpg').size).toBe(1);
      expect(image.check()).toEqual([]);
    });
    expect(await diff(source, at('copy'))).toEqual({ differences: [], findings: [] });
  });

  it('warns when it unpacks, and gives the flags back to the folder with --like', async () => {
    const at = scratch();
    const like = await flagged(at);
    const findings = await withImage(like, (image) => image.extract(at('tree')));
    expect(findings).toContainEqual(
      expect.objectContaining({ code: 'project-dropped', paths: ['/home', '/home/log'] }),
    );
    const compared = await diff(like, at('tree'), { ignore: ['owner'] });
    expect(compared).toMatchObject({ differences: [], findings: [{ code: 'not-compared' }] });

    mkdirSync(at('tree/home/new'));
    await buildImage(at('copy'), { like, source: at('tree'), size: 64 * MIB });
    await withImage(at('copy'), (image) => {
      expect(image.stat('/media').flags).toEqual(['casefold']);
      expect(image.stat('/home/new')).toMatchObject({ flags: ['project-inherit'], project: 7 });
    });
    writeFileSync(at('tree/media/photo1.jpg'), '');
    await expect(buildImage(at('copy'), { like, source: at('tree') })).rejects.toThrow(/ignores case/);
  });

  it('names what the features cannot hold, and diff sees the loss', async () => {
    const at = scratch();
    const source = await flagged(at);
    const result = await buildImage(at('copy'), { type: 'f2fs', source, features: ['extra_attr'] });
    expect(messages(result)).toMatch(/'casefold' is dropped.*\nthe project ID is dropped/);
    const { differences } = await diff(source, at('copy'));
    expect(differences.map(({ path, changes }) => [path, changes])).toEqual([
      ['/home', [{ field: 'project', a: 7, b: 0 }]],
      ['/home/log', [{ field: 'project', a: 7, b: 0 }]],
      ['/media', [{ field: 'flags', a: 'casefold', b: null }]],
    ]);
    expect((await diff(source, at('copy'), { ignore: ['flags', 'project'] })).differences).toEqual([]);
  });

  it('names the flags and options that ext3 cannot hold, and keeps the others', async () => {
    const at = scratch();
    const source = await flagged(at, { size: 96 * MIB, segmentsPerSection: 2 });
    const told = messages(await buildImage(at('copy'), { type: 'ext3', source, like: source }));
    for (const name of ["'casefold'", "'pin'", 'project ID', '--segments-per-section 2', '--features'])
      expect(told).toContain(name);
    expect(await withImage(at('copy'), (image) => image.stat('/home/log').flags)).toEqual([
      'append',
      'nodump',
    ]);
  });

  it('keeps which files are compressed, unless --compression is given', async () => {
    const at = scratch();
    const compression = { algorithm: 'lzo', logClusterSize: 3, flags: 1, isReleased: false };
    const tree = directory({ packed: file(70_000, { compression }), plain: file(70_000) });
    const source = at('original');
    await writeImage(
      nodePlatform,
      () => createOutput(source),
      f2fs,
      tree,
      { features: ['compression'] },
      { report: () => undefined },
    );
    const flagsAfter = async (options) => {
      await buildImage(at('copy'), { source, like: source, ...options });
      return withImage(at('copy'), (image) => image.list('/').map(({ flags }) => flags));
    };
    expect(await flagsAfter({})).toEqual([['compress'], undefined]);
    expect(await flagsAfter({ compression: ['lz4'] })).toEqual([['compress'], ['compress']]);
    expect(await flagsAfter({ compression: ['none'] })).toEqual([undefined, undefined]);
  });

  it.skipIf(!hasProgram('mkfs.f2fs'))('keeps the settings of mkfs.f2fs', async () => {
    const at = scratch();
    const like = at('original');
    writeFileSync(like, '');
    truncateSync(like, 512 * MIB);
    expect(
      run('mkfs.f2fs', [...'-q -o 20 -s 2 -z 2 -e raw -E wal -O casefold -C utf8:strict'.split(' '), like])
        .status,
    ).toBe(0);
    await buildImage(at('copy'), { like });
    const line = await mkfsLine(like);
    expect(line).toMatch(
      /--overprovision-segments .* --sections-per-zone 2 .*,raw .*,wal --casefold-flags strict/,
    );
    expect(await mkfsLine(at('copy'))).toBe(line);
    expect(run('fsck.f2fs', ['--dry-run', at('copy')]).status).toBe(0);

    await buildImage(at('plain'), { type: 'f2fs', size: 512 * MIB });
    expect(messages(await diff(like, at('plain')))).toMatch(/settings differ: --overprovision-segments/);
    expect(messages(await buildImage(at('small'), { like, size: 128 * MIB }))).toMatch(
      /--reserved-segments \d+ is not taken/,
    );
  });

  it('takes a listed extension for the start of one, as Linux does', () => {
    const temperatures = new Map([['mp', ADVISE.cold]]);
    expect(['a.MP4', 'a.mp3.tmp', 'a.tmp', 'mp3'].map((name) => temperatureOf(temperatures, name))).toEqual([
      ADVISE.cold,
      ADVISE.cold,
      0,
      0,
    ]);
  });

  it.each([
    { segmentsPerSection: 0 },
    { reservedSegments: 0 },
    { sectorSize: 700 },
    { coldExtensions: ['much-too-long'] },
    { casefoldFlags: ['lax'] },
  ])('refuses %o', async (options) => {
    await expect(buildImage(scratch()('image'), { type: 'f2fs', ...options })).rejects.toMatchObject({
      code: 'usage',
    });
  });
});

describe.skipIf(!hasProgram('e2fsck'))('ext', () => {
  it('keeps flags and the settings of tune2fs', async () => {
    const { at, image, debugfs } = made('-t ext3 -m 10 -e panic -E stride=4,stripe_width=16');
    const tune = '-u 5 -g 6 -c 20 -i 3d -o discard,^acl -E mount_opts=commit=30,hash_alg=tea';
    expect(run('tune2fs', [...tune.split(' '), image]).status).toBe(0);
    debugfs('sif big flags 0xd0');
    expect((await buildImage(at('copy'), { like: image, source: image })).findings).toEqual([]);
    const settings = (path) =>
      run('dumpe2fs', ['-h', path]).stdout.match(
        /^(Reserved|Errors|Default|Mount opt|Maximum|Check int|RAID|Inode (count|size)).*/gm,
      );
    expect(settings(at('copy'))).toEqual(settings(image));
    expect(run('debugfs', ['-R', 'stat big', at('copy')]).stdout).toContain('Flags: 0xd0');
    expect(run('e2fsck', ['-fn', at('copy')]).status).toBe(0);
  });

  it('names the features and projects of an ext4, and F2FS keeps the projects', async () => {
    const { at, image, debugfs } = made('-t ext4 -I 256 -O project');
    debugfs('sif big projid 42');
    const told = messages(await buildImage(at('copy'), { type: 'ext3', like: image, source: image }));
    expect(told).toMatch(/the features .*extent.*\nthe project ID is dropped/);
    await buildImage(at('f2fs'), { type: 'f2fs', source: image });
    expect(await withImage(at('f2fs'), (copy) => copy.stat('/big').project)).toBe(42);
  });
});

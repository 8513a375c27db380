// Inode flags, project IDs and the file system's settings, through --like, conversion and diff.

import { mkdirSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { writeImage } from '../../src/engine/build/write-image.js';
import { f2fs } from '../../src/formats/f2fs/format.js';
import { ADVISE } from '../../src/formats/f2fs/layout.js';
import { temperatureOf } from '../../src/formats/f2fs/write/create.js';
import { createOutput } from '../../src/node/image/output.js';
import { buildImage, diff } from '../../src/node/index.js';
import { nodePlatform } from '../../src/node/platform.js';
import { scratch } from '../support/cli.js';
import { directory, file, flagged, MIB, messages, withImage } from './like-settings-rig.js';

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

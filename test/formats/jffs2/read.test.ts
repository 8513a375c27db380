import { describe, expect, it } from 'vitest';
import { openImage } from '../../../src/node/index.js';
import { inspect } from '../../support/images.js';
import { data, entry, folder, imageOf, obsolete, subfolder, xattr, xref } from './nodes.js';

const textOf = async (bytes, path) => Buffer.from((await openImage(bytes)).readFile(path)).toString();
const pathsOf = async (bytes) => (await inspect(bytes)).entries.map(({ path }) => path);
const named = entry(1, 1, 'f', 2);

describe('file content', () => {
  it('lays nodes over each other by version, not by place', async () => {
    const image = imageOf(
      [data(2, 3, 2, 'CC', 8), named],
      [data(2, 2, 1, 'BBBB', 8), data(2, 1, 0, 'aaaaaaaa', 8)],
    );
    expect(await textOf(image, '/f')).toBe('aBCCBaaa');
  });

  it("is cut to the newest node's size alone", async () => {
    const history = [named, data(2, 1, 0, 'abcdefgh', 8), data(2, 2, 0, '', 2)];
    expect(await textOf(imageOf(history), '/f')).toBe('ab');
    expect(await textOf(imageOf([...history, data(2, 3, 2, 3, 5)]), '/f')).toBe('ab\0\0\0');
    expect(await textOf(imageOf([...history, data(2, 3, 0, '', 5)]), '/f')).toBe('abcde');
  });

  it('shrinks, with an error, to what its nodes cover', async () => {
    const { entries, errors } = await inspect(imageOf([named, data(2, 1, 0, 'abc', 9)]));
    expect(entries[0].size).toBe(3);
    expect(errors).toMatchObject([{ code: 'missing-data', paths: ['/f'], ranges: [{ start: 3, end: 9 }] }]);
  });

  it('refuses a compressor that it lacks, by name', async () => {
    const image = imageOf([named, data(2, 1, 0, 'abc', 3, { compr: 5 })]);
    await expect(textOf(image, '/f')).rejects.toThrow('/f: compression dynrubin is not supported');
    expect((await inspect(image)).errors).toMatchObject([{ code: 'unsupported-compression', paths: ['/f'] }]);
  });

  it('reports data that passes its checksum but does not decompress', async () => {
    const { errors } = await inspect(imageOf([named, data(2, 1, 0, 'not zlib', 8, { compr: 6 })]));
    expect(errors).toMatchObject([{ code: 'bad-data', paths: ['/f'], ranges: [{ start: 0, end: 8 }] }]);
  });
});

describe('names', () => {
  const content = data(2, 1, 0, 'x', 1);

  it('follow the highest version, counting from 0', async () => {
    expect(await pathsOf(imageOf([content, entry(1, 0, 'f', 2)]))).toEqual(['/f']);
    expect(await pathsOf(imageOf([entry(1, 2, 'f', 0), content, named, entry(1, 3, 'g', 2)]))).toEqual([
      '/g',
    ]);
  });

  it('vanish when marked obsolete', async () => {
    expect(await pathsOf(imageOf([content, obsolete(entry(1, 1, 'f', 2)), entry(1, 2, 'g', 2)]))).toEqual([
      '/g',
    ]);
  });

  it('in a deleted directory are no links', async () => {
    const gone = [folder(3), subfolder(1, 2, 'd', 3), entry(3, 2, 'old', 2), entry(1, 3, 'd', 0)];
    expect((await inspect(imageOf([content, named, ...gone]))).entries).toMatchObject([
      { path: '/f', nlink: 1 },
    ]);
  });

  it('give their directory its time, if they are newer than its node', async () => {
    const base = [content, subfolder(1, 1, 'd', 3), entry(3, 5, 'f', 2, { mctime: 500 })];
    const timeWith = async (version) =>
      (await inspect(imageOf([...base, folder(3, version, { mtime: 70 })]))).entries[0].mtime;
    expect([await timeWith(4), await timeWith(6)]).toEqual([500, 70]);
  });

  it('that lead nowhere are dropped and reported', async () => {
    const { entries, errors } = await inspect(imageOf([named]));
    expect([entries, errors]).toMatchObject([[], [{ code: 'dangling-entry', paths: ['/f'] }]]);
  });

  it('show the newer of two for a directory whose rename was cut', async () => {
    const { entries, problems, info } = await inspect(
      imageOf([folder(3), subfolder(1, 1, 'a', 3), subfolder(1, 2, 'b', 3)]),
    );
    expect(entries.map(({ path }) => path)).toEqual(['/b']);
    expect(problems).toMatchObject([{ code: 'interrupted-rename', severity: 'warning' }]);
    expect(info.needsReplay).toBe(true);
  });

  it('cannot make a cycle', async () => {
    const loop = [folder(3), subfolder(1, 1, 'a', 3), subfolder(3, 2, 'self', 3), subfolder(3, 3, 'root', 1)];
    const { entries, errors } = await inspect(imageOf(loop));
    expect(entries.map(({ path }) => path)).toEqual(['/a']);
    expect(errors.map(({ code }) => code)).toEqual(['directory-link', 'directory-link']);
  });
});

describe('xattrs', () => {
  const base = [named, data(2, 1, 0, '', 0), xattr(1, 'user.k', 'old'), xattr(2, 'user.k', 'new')];
  const xattrsOf = async (...more) => (await inspect(imageOf([...base, ...more]))).entries[0].xattrs;

  it('take the newest reference for each name', async () => {
    expect(await xattrsOf(xref(2, 2, 4), xref(2, 1, 2))).toEqual({
      'user.k': Buffer.from('new').toString('hex'),
    });
  });

  it('are removed by an odd sequence number', async () => {
    expect(await xattrsOf(xref(2, 1, 2), xref(2, 1, 5))).toBeUndefined();
  });
});

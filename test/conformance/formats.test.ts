// What every format in the registry must do.
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { BUILDABLE, FORMATS } from '../../src/engine/registry.js';
import { PROJECT } from '../support/cli.js';
import { buildBytes, inspect } from '../support/images.js';
import { imagesIn } from '../support/judges.js';
import {
  dir,
  expectEntries,
  file,
  manifestOf,
  noise,
  special,
  symlink,
  variedTree,
} from '../support/trees.js';

/** What is opened of a UBI is the file system in its volume. */
const openedAs = (name) => (name === 'ubi' ? 'ubifs' : name);

describe.each(FORMATS)('$name', ({ name, description }) => {
  const samples = imagesIn(join(PROJECT, 'samples/images', name));

  it('has a description and a sample', () => {
    expect(description).not.toBe('');
    expect(samples).not.toHaveLength(0);
  });

  it.each(samples)('reads the sample $name', async ({ path, manifest }) => {
    const { info, entries, problems } = await inspect(path);
    expect(info).toMatchObject({
      format: openedAs(name),
      geometry: manifest.geometry,
      badBlocks: manifest.badBlocks,
    });
    expectEntries(entries, manifest.entries);
    expect(problems).toEqual([]);
  });
});

describe.each(BUILDABLE)('$name', ({ name, limits }) => {
  it('keeps a varied tree, in the same bytes each time', async () => {
    const bytes = buildBytes(name, variedTree(limits));
    const { entries, findings } = await inspect(bytes);
    expectEntries(entries, manifestOf(variedTree(limits)));
    // Without a size, a UBI holds only the blocks in use.
    expect(findings.filter(({ code }) => code !== 'ubi-short')).toEqual([]);
    expect(buildBytes(name, variedTree(limits)).equals(bytes)).toBe(true);
  });

  it('builds an empty file system that it recognizes', async () => {
    const { info, entries, problems } = await inspect(buildBytes(name, dir()));
    expect(info.format).toBe(openedAs(name));
    expectEntries(entries, []);
    expect(problems).toEqual([]);
  });

  it('is not misled by images stored as files', async () => {
    const inner = BUILDABLE.map((format) => [
      format.name,
      file(buildBytes(format.name, dir({ inner: file(noise(3000)) })).subarray(0, 1 << 18)),
    ]);
    const tree = dir(Object.fromEntries(inner));
    const { info, entries } = await inspect(buildBytes(name, tree));
    expect(info).toMatchObject({ format: openedAs(name), offset: 0 });
    expectEntries(entries, manifestOf(tree));
  });

  it.each([
    ['uid', file('', { uid: limits.id + 1 })],
    ['gid', file('', { gid: limits.id + 1 })],
    ['mtime', file('', { mtime: limits.latestTime + 1 })],
    ['mtime', file('', { mtime: limits.earliestTime - 1 })],
    ['size', file('', { size: limits.fileSize + 1 })],
    ['target', symlink('t'.repeat(limits.targetLength + 1))],
    ['minor', special('char', { device: { major: 1, minor: limits.minor + 1 } })],
  ])('names the path whose %s it cannot hold', (what, child) => {
    expect(() => buildBytes(name, dir({ etc: dir({ odd: child }) }))).toThrow(
      new RegExp(`^/etc/odd: .*${what}`),
    );
  });

  it('names the path whose name is too long', () => {
    const long = 'x'.repeat(limits.nameLength + 1);
    expect(() => buildBytes(name, dir({ [long]: file('') }))).toThrow(`/${long}: the name's length`);
  });
});

it.each([0, 1, 2])('reads YAFFS whose stored F2FS file comes after %i other headers', async (count) => {
  const before = Array.from({ length: count }, (_, index) => [`a${index}`, file('')]);
  const tree = dir({
    ...Object.fromEntries(before),
    inner: file(buildBytes('f2fs', dir()).subarray(0, 1 << 16)),
  });
  const { info, entries } = await inspect(buildBytes('yaffs2', tree, { inbandTags: true }));
  expect(info).toMatchObject({ format: 'yaffs2', offset: 0 });
  expectEntries(entries, manifestOf(tree));
});

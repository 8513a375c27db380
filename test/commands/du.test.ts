import { describe, expect, it } from 'vitest';
import { openImage } from '../../src/node/index.js';
import { flashfs, scratch } from '../support/cli.js';
import { buildBytes, saved } from '../support/images.js';
import { XZ_SAMPLE } from '../support/squashfs.js';
import { dir, file, noise } from '../support/trees.js';

const BIG = 200_000;
const MIB = 1 << 20;

function treeFor(type) {
  const big = file(noise(BIG));
  const links = type === 'jffs' ? {} : { twin: big };
  const etc = dir({ text: file('a'.repeat(BIG + 1)) });
  return dir({ bin: dir({ big, ...links }), etc, var: dir({ log: dir() }) });
}

async function usageOf(bytes, path = '/', options = { all: true }) {
  const image = await openImage(bytes);
  const usage = image.diskUsage(path, options);
  const { space } = image.info();
  image.close();
  const byPath = Object.fromEntries(usage.entries.map((entry) => [entry.path, entry]));
  return { ...usage, byPath, used: space.used };
}

describe('the flash that files take', () => {
  it.each([
    ['jffs2', { size: MIB }, true],
    ['jffs', { size: MIB }, false],
    ['yaffs2', { size: 4 * MIB }, false],
    ['ubifs', { size: 40 * 126_976 }, true],
    ['f2fs', {}, false],
    ['ext4', { size: 4 * MIB }, false],
  ])('in %s counts a hard link once, and adds up', async (type, options, compresses) => {
    const { byPath, entries, space } = await usageOf(buildBytes(type, treeFor(type), options));
    expect(byPath['/bin'].apparentSize).toBe(BIG);
    expect(byPath['/bin'].onFlash).toBeGreaterThan(BIG);
    expect(byPath['/bin'].onFlash).toBeLessThan(BIG * 1.1);
    expect(byPath['/bin/twin']).toBeUndefined();
    expect(byPath['/etc'].onFlash < BIG / 10).toBe(compresses);
    const costs = entries.map(({ onFlash }) => onFlash);
    expect(costs).toEqual(costs.toSorted((a, b) => b - a));
    expect(space.files).toBe(byPath['/'].onFlash);
    expect(space.files + space.overhead + space.dirty + space.free).toBe(space.size);
  });

  it.each(['jffs2', 'jffs', 'yaffs2', 'f2fs'])('in %s are all of the used space', async (type) => {
    const { space, used } = await usageOf(
      buildBytes(type, treeFor(type), type === 'jffs2' ? { cleanMarkerSize: 0 } : {}),
    );
    expect(space.files).toBe(used);
  });

  it('in SquashFS is its data blocks and fragments', async () => {
    const bytes = XZ_SAMPLE.bytes();
    const image = await openImage(bytes);
    const stored = [...image.dump()].filter(({ kind }) => kind === 'data' || kind === 'fragment');
    const lengths = new Map(stored.map(({ offset, length }) => [offset, length]));
    const total = [...lengths.values()].reduce((a, b) => a + b);
    const { space } = await usageOf(bytes);
    // Each share of a fragment is rounded down.
    expect(total - space.files).toBeGreaterThanOrEqual(0);
    expect(total - space.files).toBeLessThan(stored.length);
  });

  it("in ext4 counts Android's shared blocks once", async () => {
    const tree = dir({ a: file(noise(40_960)), b: file(noise(40_960)) });
    const { byPath } = await usageOf(
      buildBytes('ext4', tree, { blockSize: 4096, features: ['shared_blocks'] }),
    );
    expect([byPath['/a'].onFlash, byPath['/b'].onFlash]).toEqual([40_960, 0]);
  });

  it('below a path leaves the totals those of the file system', async () => {
    const bytes = buildBytes('jffs2', treeFor('jffs2'));
    const below = await usageOf(bytes, '/var', {});
    expect(below.entries.map(({ path }) => path)).toEqual(['/var', '/var/log']);
    expect(below.space).toEqual((await usageOf(bytes)).space);
  });
});

describe('du', () => {
  it('filters and sorts as its flags say', () => {
    const image = saved(buildBytes('jffs2', treeFor('jffs2')));
    const paths = (...flags) =>
      flashfs(['du', '--json', image, ...flags])
        .json()
        .entries.map(({ path }) => path);
    expect(paths('-d', 1)).toEqual(['/', '/bin', '/etc', '/var']);
    expect(paths('--apparent-size', '--threshold', '1k')).toEqual(['/', '/etc', '/bin']);
    expect(paths('-sh', '/bin')).toEqual(['/bin']);
  });

  it('takes patterns and several paths, and counts nothing twice', () => {
    const image = saved(buildBytes('jffs2', treeFor('jffs2')));
    const usage = (...args) => flashfs(['du', '--json', image, ...args]).json();
    const { entries, space } = usage('-d', 1);
    expect(usage('-s', '/var/log', '/*', '/etc')).toEqual({ entries: entries.slice(1), space });
  });

  it('is what mkfs points to when the content does not fit', () => {
    const source = saved(buildBytes('jffs2', treeFor('jffs2')));
    const { status, stderr } = flashfs(['mkfs', '-t', 'jffs2', '--size', '128k', source, scratch()('out')]);
    expect(status).toBe(1);
    expect(stderr).toContain("'flashfs du'");
  });
});

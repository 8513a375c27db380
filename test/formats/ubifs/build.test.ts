import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { prepareZstdEncoder } from '../../../src/codecs/compression/zstd-encoder.js';
import { COMPRESSORS, LIMITS, NODE_TYPE } from '../../../src/formats/ubifs/layout.js';
import { decodeData } from '../../../src/formats/ubifs/structures/leaves.js';
import { MAGIC_BYTES } from '../../../src/formats/ubifs/structures/scan.js';
import { decodeSuperblock } from '../../../src/formats/ubifs/structures/superblock.js';
import { buildImage, editImage } from '../../../src/node/index.js';
import { flashfs, scratch } from '../../support/cli.js';
import { buildBytes, inspect, saved } from '../../support/images.js';
import { ACL, dir, expectEntries, file, manifestOf, noise, prose, variedTree } from '../../support/trees.js';

await prepareZstdEncoder();

const SMALL = { pageSize: 512, lebSize: 15872 };
const build = (tree, options) => buildBytes('ubifs', tree, { ...SMALL, ...options });

function compressorsIn(bytes) {
  const found = new Set();
  for (let at = bytes.indexOf(MAGIC_BYTES); at >= 0; at = bytes.indexOf(MAGIC_BYTES, at + 1))
    if (bytes[at + 20] === NODE_TYPE.data) found.add(COMPRESSORS[decodeData(bytes.subarray(at)).comprType]);
  return [...found];
}

function failureOf(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
}

describe('mkfs -t ubifs', () => {
  it.each(COMPRESSORS)('keeps a varied tree with the compressor %s', async (name) => {
    const bytes = build(variedTree(LIMITS), { compression: [name] });
    expect(compressorsIn(bytes)).toContain(name);
    const { entries, problems } = await inspect(bytes);
    expectEntries(entries, manifestOf(variedTree(LIMITS)));
    expect(problems).toEqual([]);
  });

  it.each([
    [{ compression: ['lzo', 'zlib'] }, 'lzo'],
    [{ compression: ['lzo', 'zlib'], compressionMode: 'size' }, 'zlib'],
    [{ compressionMode: 'favourlzo', favourPercent: 1 }, 'zlib'],
    [{ compressionMode: 'favourlzo', favourPercent: 90 }, 'lzo'],
  ])('chooses by %j', (options, chosen) => {
    expect(compressorsIn(build(dir({ text: file(prose(8192)) }), options))).toEqual([chosen]);
  });

  it("has mkfs.ubifs's defaults", () => {
    expect(decodeSuperblock(buildBytes('ubifs', dir(), { maxLebCount: 2048 }))).toMatchObject({
      minIoSize: 2048,
      lebSize: 126976,
      maxBudBytes: 8 << 20,
      logLebs: 5,
      lptLebs: 2,
      orphLebs: 1,
      fanout: 8,
      fmtVersion: 4,
      defaultCompr: 1,
      flags: 0,
    });
  });

  it('with no size has a journal that fits a volume as small as the image', () => {
    const sb = decodeSuperblock(buildBytes('ubifs', dir()));
    expect(sb.maxBudBytes).toBeLessThanOrEqual(sb.mainLebs * sb.lebSize);
  });

  it.each([
    ['size', 1, /--size (\d+)(K?)/, SMALL.lebSize],
    ['size', 30 * SMALL.lebSize, /--size (\d+)(K?)/, SMALL.lebSize],
    ['maxLebCount', 30, /--max-leb-count (\d+)/, 1],
  ])('names the least %s that would do, when %i is too little', (option, given, advice, step) => {
    const tree = dir({ large: file(noise(3 << 20)) });
    const { code, message } = failureOf(() => build(tree, { [option]: given }));
    expect(code).toBe('no-space');
    const [, count, kibibytes] = message.match(advice);
    const needed = count * (kibibytes ? 1024 : 1);
    expect(build(tree, { [option]: needed }).length).toBe((needed / step) * SMALL.lebSize);
    expect(failureOf(() => build(tree, { [option]: needed - step })).code).toBe('no-space');
  });

  it.each([
    [{ pageSize: 1000 }, '--page-size'],
    [{ lebSize: 16000 }, '--leb-size'],
    [{ lebSize: 8192 }, '--leb-size'],
    [{ pageSize: undefined, lebSize: 253952 }, 'give --page-size'],
    [{ fanout: 2 }, '--fanout'],
    [{ journalSize: 4096 }, '--journal-size'],
    [{ journalSize: 1 << 20, maxLebCount: 50 }, 'journal is larger'],
    [{ reservedSize: 1 << 20, maxLebCount: 50 }, 'reserved'],
    [{ logLebs: 1 }, '--log-lebs'],
    [{ lptLebs: 1 }, '--lpt-lebs'],
    [{ lptLebs: 9000, maxLebCount: 10_000 }, 'LPT'],
    [{ maxLebCount: 5 }, '--max-leb-count'],
    [{ compression: ['lzma'] }, 'lzma'],
  ])('refuses %j', (options, word) => {
    expect(failureOf(() => build(dir(), options))).toMatchObject({
      code: 'usage',
      message: expect.stringContaining(word),
    });
  });

  it.each([
    [{ 'system.posix_acl_access': ACL }, 'cannot hold'],
    [{ 'user.large': 'v'.repeat(4097) }, 'at most 4096'],
    [Object.fromEntries(Array.from({ length: 50 }, (_, n) => [`user.${n}`, ''])), 'at most 49'],
  ])('names a file whose xattrs it cannot hold (%#)', (xattrs, why) => {
    expect(() => build(dir({ odd: file('', { xattrs }) }))).toThrow(new RegExp(`^/odd: .*${why}`));
  });

  it('inside UBI chooses the journal and names the need by --size', () => {
    expect(buildBytes('ubi', dir(), { size: 8 << 20, maxLebCount: 2048 })).toHaveLength(8 << 20);
    const tree = dir({ large: file(noise(1 << 20)) });
    const needed =
      failureOf(() => buildBytes('ubi', tree, { pageSize: 512, size: 1 << 20 })).message.match(
        /--size (\d+)K/,
      )[1] << 10;
    expect(buildBytes('ubi', tree, { pageSize: 512, size: needed })).toHaveLength(needed);
  });

  it('takes every setting and the inode flags from another image', async () => {
    const model = build(dir({ locked: file('x', { flags: ['immutable', 'append'] }) }), {
      size: 60 * SMALL.lebSize,
      maxLebCount: 9000,
      compression: ['zstd'],
      journalSize: 100_000,
      spaceFixup: true,
      fanout: 5,
      keyHash: 'test',
      doubleHash: true,
      logLebs: 7,
      orphanLebs: 2,
      reservedSize: 5000,
      reservedUid: 7,
      reservedGid: 8,
    });
    const path = saved(model);
    const copy = scratch()('copy');
    await buildImage(copy, { like: path, source: path });
    expect(readFileSync(copy).equals(model)).toBe(true);
  });

  it('keeps a file and a directory uncompressed that are so in the source', async () => {
    const flags = ['nocompress'];
    const model = build(
      dir({ logs: dir({}, { flags }), plain: file(prose(900), { flags }), packed: file('x') }),
    );
    const copy = scratch()('copy');
    await buildImage(copy, { like: saved(model), source: saved(model) });
    await editImage(copy, (image) => image.writeFile('/logs/new', prose(900, 2)));
    const flagged = (await inspect(copy)).entries.filter((entry) => entry.flags?.includes('nocompress'));
    expect(flagged.map(({ path }) => path)).toEqual(['/logs', '/logs/new', '/plain']);
    for (const content of [prose(900), prose(900, 2)])
      expect(readFileSync(copy).includes(content)).toBe(true);
  });

  it('warns of a volume that it cannot fill, or in which Linux could not write', () => {
    const source = saved(build(dir({ large: file(noise(700_000)) })));
    const warnings = (...flags) =>
      flashfs(['mkfs', '-t', 'ubifs', ...flags, source, scratch()('image')]).stderr;
    expect(warnings('--size', '8M', '--max-leb-count', '30')).toContain('only 30');
    expect(warnings('--size', 19 * 126976)).toContain('Linux will not add');
    expect(warnings('--size', '8M')).not.toContain('warning');
  });
});

it('warns of an erase size that is given as the LEB size', () => {
  const build = (lebSize) =>
    flashfs(['mkfs', '-t', 'ubifs', '--leb-size', lebSize, scratch()(), scratch()('image')]);
  expect(build('128k').stderr).toMatch(/leave 126976 .*unlikely-leb-size/);
  expect(build('124k').stderr).toBe('');
});

import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { assembleChip, buildImage, editImage, openImage, readPartitions } from '../../src/engine/index.js';
import { flashfs, scratch } from '../support/cli.js';
import { buildBytes, inspect, saved } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const KIB = 1024;
const BLOCK = 16 * KIB;
const PART = 8 * BLOCK;
const TABLE = 'mtdparts=nor:64k(boot),128k(config),128k(data),-(spare)';

const blank = (size) => Buffer.alloc(size, 0xff);
const padded = (bytes, size) => Buffer.concat([bytes, blank(size)], size);
const loader = (...tables) =>
  Buffer.concat([noise(999), Buffer.from(`\0${tables.join('\0')}\0`), noise(64 * KIB)], 64 * KIB);
const jffs2 = (name, seed, options = {}) =>
  buildBytes('jffs2', dir({ [name]: dir({ blob: file(noise(40 * KIB, seed)) }) }), {
    eraseSize: BLOCK,
    ...options,
  });
const config = padded(jffs2('config', 2), PART);
const data = padded(jffs2('data', 3), PART);
const chipWith = (...tables) => Buffer.concat([loader(...tables), config, data, blank(PART)]);
const chip = chipWith(TABLE);

const namesIn = async (bytes, options) =>
  (await readPartitions(bytes, options)).partitions.map(({ name }) => name);
const topOf = async (bytes, options) => (await inspect(bytes, options)).entries[0]?.path;
const put = (bytes, size, options) =>
  editImage(bytes, (image) => image.writeFile('/new', noise(size, 9)), options);

function expectNoGaps(partitions, size) {
  let end = 0;
  for (const partition of partitions) {
    expect(partition.offset).toBe(end);
    end += partition.size;
  }
  expect(end).toBe(size);
}

describe('the table of a chip', () => {
  it('lists each partition with what it holds', async () => {
    expect((await readPartitions(chip)).partitions).toEqual([
      { number: 0, name: 'boot', offset: 0, size: 64 * KIB, type: 'data', source: 'mtdparts' },
      { number: 1, name: 'config', offset: 64 * KIB, size: PART, type: 'jffs2', source: 'mtdparts' },
      { number: 2, name: 'data', offset: 192 * KIB, size: PART, type: 'jffs2', source: 'mtdparts' },
      { number: 3, name: 'spare', offset: 320 * KIB, size: PART, type: 'erased', source: 'mtdparts' },
    ]);
  });

  it.each([
    ['passes the end', 'mtdparts=nor:64k(a),8m(b)'],
    ['overlaps', 'mtdparts=nor:128k@0(a),128k@64k(b)'],
    ['cuts a file system in two', 'mtdparts=nor:64k(a),16k(b),112k(c),128k(d),-(e)'],
    ['starts nothing', 'mtdparts=nor:8k(a),-(b)'],
  ])('passes over one that %s', async (_, stale) => {
    const { partitions, findings } = await readPartitions(chipWith(stale, TABLE));
    expect(partitions.map(({ name }) => name)).toEqual(['boot', 'config', 'data', 'spare']);
    expect(findings).toMatchObject([{ code: 'table-passed-over', severity: 'note' }]);
    expect(new Set(await namesIn(chipWith(stale)))).toEqual(new Set([null]));
  });

  it('warns where two tables fit equally well', async () => {
    const doubtful = chipWith(TABLE, 'mtdparts=nor:64k(boot),128k(config),192k(data),-(spare)');
    expect((await inspect(doubtful, { partition: 'data' })).codes).toContain('table-uncertain');
    expect((await inspect(doubtful, { partition: 'config' })).problems).toEqual([]);
  });

  it('writes to no name that two equally good tables give different places', async () => {
    const banks = chipWith(TABLE, 'mtdparts=nor:64k(boot),128k(data),128k(config),-(spare)');
    expect((await inspect(banks, { partition: 'data' })).codes).toContain('partition-ambiguous');
    await expect(put(banks, 10, { partition: 'data' })).rejects.toThrow(/number 2.*number 1.*--mtdparts/);
    expect(flashfs(['fsck', '--repair', saved(banks), '--partition', 'data']).stdout).toContain(
      'partition-ambiguous',
    );
    await put(banks, 10, { partition: 2 });
    await put(banks, 10, { partition: 'data', mtdparts: TABLE });
  });

  it('assembles into the partitions on which equally good tables agree', async () => {
    const base = chipWith(TABLE, 'mtdparts=nor:64k(boot),128k(data),128k(config),64k(spare),-(more)');
    const { bytes } = await assembleChip({ base, parts: { boot: noise(64 * KIB, 5) } });
    expect(Buffer.concat([noise(64 * KIB, 5), base.subarray(64 * KIB)]).equals(bytes)).toBe(true);
    for (const name of ['data', 'spare', '3'])
      await expect(assembleChip({ base, parts: { [name]: noise(9) } })).rejects.toThrow('equally well');
  });

  it('infers the rows that a table leaves out, or all of them', async () => {
    const bare = Buffer.concat([loader(), config, jffs2('data', 3, { endian: 'big', size: PART })]);
    for (const bytes of [chipWith('mtdparts=nor:64k(boot),128k(config)'), bare]) {
      const { partitions } = await readPartitions(bytes);
      expectNoGaps(partitions, bytes.length);
      expect(partitions.filter(({ type }) => type === 'jffs2').map(({ offset }) => offset)).toEqual([
        64 * KIB,
        192 * KIB,
      ]);
    }
  });

  it('prefers a given table, and refuses an impossible one', async () => {
    expect(await namesIn(chip, { mtdparts: 'x:64k(a),128k(b),-(c)' })).toEqual(['a', 'b', 'c']);
    await expect(namesIn(chip, { mtdparts: 'x:64k(a),1m(b)' })).rejects.toThrow(
      "'b' ends at 0x110000, past the end",
    );
    await expect(namesIn(chip, { mtdparts: 'x:64k(a),64k@4k(b)' })).rejects.toThrow('overlap');
  });

  it('takes entries that lie inside others, and lets either be chosen', async () => {
    const nested =
      'mtdparts=nor:192k(image),128k(data),-(spare),128k@64k(config),128k@192k(alias),448k@0(all)';
    for (const [bytes, options] of [
      [chipWith(nested), {}],
      [chipWith(), { mtdparts: nested }],
    ]) {
      expectNoGaps((await readPartitions(bytes, options)).partitions, bytes.length);
      expect(await namesIn(bytes, options)).toEqual(['image', 'config', 'data', 'spare']);
      expect(await topOf(bytes, { ...options, partition: 'config' })).toBe('/config');
      expect(await topOf(bytes, { ...options, partition: 'image' })).toBe('/config');
      expect(await topOf(bytes, { ...options, partition: 'alias' })).toBe('/data');
      await expect(topOf(bytes, { ...options, partition: 'all' })).rejects.toThrow('2 file systems');
    }
  });

  it('keeps the outer entries if only an inner one is stale', async () => {
    expect(await namesIn(chipWith(`${TABLE},112k@80k(inner)`))).toEqual(['boot', 'config', 'data', 'spare']);
  });

  it('is shown for a chip with no file system', () => {
    const result = flashfs(['info', '--json', saved(Buffer.concat([loader(TABLE), blank(3 * PART)]))]);
    expect(result.status).toBe(0);
    expect(result.json()).toMatchObject({
      fileSystems: [],
      partitions: [{ name: 'boot' }, {}, {}, { type: 'erased' }],
    });
  });

  it('counts data bytes in a dump with OOB', async () => {
    const nand = { pageSize: 512, oobSize: 16, size: PART };
    const boot = loader(TABLE);
    const pages = Array.from({ length: boot.length / 512 }, (_, n) =>
      padded(boot.subarray(n * 512, (n + 1) * 512), 528),
    );
    const dump = Buffer.concat([
      ...pages,
      jffs2('config', 2, nand),
      jffs2('data', 3, nand),
      blank(256 * 528),
    ]);
    const { partitions } = await readPartitions(dump);
    expect(partitions.map(({ offset }) => offset / 528)).toEqual([0, 128, 384, 640]);
    expect(await topOf(dump, { partition: 'data' })).toBe('/data');
    const { bytes } = await put(dump, 999, { partition: 'spare', type: 'jffs2' });
    const { info, errors } = await inspect(bytes, { partition: 'spare' });
    expect(info.geometry).toMatchObject({ pageSize: 512, oobSize: 16 });
    expect(errors).toEqual([]);
  });
});

describe('choosing a file system', () => {
  it.each([
    [{ partition: 'data' }],
    [{ partition: 2 }],
    [{ offset: 192 * KIB }],
    [{ offset: 192 * KIB, length: PART }],
  ])('by %o changes no byte outside it, and cannot overfill it', async (options) => {
    expect(await topOf(chip, options)).toBe('/data');
    const bytes = Buffer.from((await put(chip, 999, options)).bytes);
    expect(bytes.subarray(0, 192 * KIB).equals(chip.subarray(0, 192 * KIB))).toBe(true);
    expect(bytes.subarray(320 * KIB).equals(chip.subarray(320 * KIB))).toBe(true);
    await expect(put(chip, PART - 32 * KIB, options)).rejects.toMatchObject({ code: 'no-space' });
    await expect(put(chip, 1, { ...options, size: 2 * PART })).rejects.toMatchObject({ code: 'no-space' });
  });

  it('names the choices', async () => {
    await expect(openImage(chip)).rejects.toThrow('config at 0x10000 (jffs2), data at 0x30000 (jffs2)');
    await expect(openImage(chip, { partition: 'x' })).rejects.toThrow('it has boot, config, data, spare');
    await expect(openImage(chip, { partition: 'data', length: PART + 1 })).rejects.toThrow(
      "passes the end of partition 'data'",
    );
  });

  it('takes a blank partition, and no other, for an empty file system of a given type', async () => {
    const { bytes } = await put(chip, 999, { partition: 'spare', type: 'jffs2' });
    expect(await topOf(bytes, { partition: 'spare' })).toBe('/new');
    await expect(put(chip, 1, { partition: 'boot', type: 'jffs2' })).rejects.toMatchObject({
      code: 'unrecognized',
    });
  });

  it('opens the only one with files unasked, and says that there are others', async () => {
    const empty = buildBytes('jffs2', dir(), { eraseSize: BLOCK, size: PART });
    const result = flashfs(['ls', saved(Buffer.concat([loader(TABLE), config, empty, blank(PART)]))]);
    expect(result).toMatchObject({ status: 0, stdout: 'config\n' });
    expect(result.stderr).toContain('1 other file system');
  });

  it('moves an end marker only within its partition', async () => {
    const marked = padded(
      Buffer.concat([padded(jffs2('config', 2), 3 * BLOCK), Buffer.from('deadc0de', 'hex')]),
      PART,
    );
    const before = Buffer.concat([loader(TABLE), marked, data, blank(PART)]);
    const bytes = Buffer.from((await put(before, BLOCK, { partition: 'config' })).bytes);
    expect(bytes.subarray(192 * KIB).equals(before.subarray(192 * KIB))).toBe(true);
    expect((await inspect(bytes, { partition: 'config' })).entries).toHaveLength(3);
    await expect(put(before, PART, { partition: 'config' })).rejects.toMatchObject({ code: 'no-space' });
  });

  it('warns of a write to blank flash whose owner is a guess', async () => {
    const codesOf = async (bytes, size, options = {}) => {
      const codes = [];
      await put(bytes, size, { ...options, onFinding: ({ code }) => codes.push(code) });
      return codes;
    };
    const bare = Buffer.concat([loader(), data]);
    expect(await codesOf(bare, BLOCK)).toEqual(['end-guessed']);
    expect(await codesOf(bare, 9)).toEqual([]);
    expect(await codesOf(bare, BLOCK, { offset: 64 * KIB, length: PART })).toEqual([]);
    expect(await codesOf(Buffer.concat([noise(64), data]), BLOCK)).toEqual([]);
  });

  it('reports other data at the start of the partition', async () => {
    const wrecked = (blocks) =>
      Buffer.concat([
        loader(TABLE),
        config,
        padded(Buffer.concat([noise(blocks * BLOCK), data]), PART),
        blank(PART),
      ]);
    for (const blocks of [1, 3]) {
      const { codes } = await inspect(wrecked(blocks), { partition: 'data', mtdparts: TABLE });
      expect(codes).toContain('foreign-blocks');
    }
  });

  it("gives --like the partition's size", async () => {
    const { bytes } = await buildImage({ like: chip, partition: 'data' });
    expect(bytes.length).toBe(PART);
  });

  it("reads --mtdparts from a file, and leaves set's --length its meaning", () => {
    const path = scratch();
    writeFileSync(path('chip'), chipWith());
    writeFileSync(path('table'), `${TABLE}\n`);
    const place = ['--offset', '192k', '--partition-length', '128k'];
    expect(flashfs(['set', path('chip'), '/data/blob', '--length', '7', ...place]).status).toBe(0);
    const listed = flashfs([
      'ls',
      '--json',
      path('chip'),
      '/data',
      '--mtdparts',
      path('table'),
      '--partition',
      'data',
    ]);
    expect(listed.json()).toMatchObject([{ size: 7 }]);
    expect(readFileSync(path('chip')).length).toBe(chip.length);
  });
});

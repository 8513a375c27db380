// UBI's place in the engine: finding it, choosing a volume, and the commands that go through all volumes.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import * as engine from '../../src/engine/index.js';
import { LE, SUPERBLOCK } from '../../src/formats/ubifs/layout.js';
import { openChip } from '../../src/node/index.js';
import { withNode } from '../formats/ubifs/samples.js';
import { flashfs, PROJECT, scratch } from '../support/cli.js';
import { buildBytes, flipped, inspect, saved } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const BLOCK = 16384;
const sampleOf = (name) => gunzipSync(readFileSync(join(PROJECT, 'samples/images', `${name}.img.gz`)));
/** A uImage, a redundant environment and UBIFS, in that order. */
const sample = sampleOf('ubi/ubinize');
const tree = (name) => dir({ [name]: file(name) });
const ubiOf = (name, options = {}) =>
  buildBytes('ubi', tree(name), { pageSize: 512, size: 64 * BLOCK, ...options });
const bareOf = (name) => buildBytes('ubifs', tree(name), { pageSize: 512, lebSize: 15360, maxLebCount: 64 });
const pathsIn = async (bytes, options) => (await inspect(bytes, options)).entries.map(({ path }) => path);

async function changed(bytes, ...changes) {
  let result = bytes;
  for (const change of changes) result = (await engine.editVolume(result, change)).bytes;
  return Buffer.from(result);
}

const create = (name, content, more) => ({ action: 'create', name, content, ...more });
const put = async (bytes, options) =>
  Buffer.from((await engine.editImage(bytes, (image) => image.writeFile('/new', 'new'), options)).bytes);

async function differences(a, b) {
  const result = await engine.diff(a, b);
  return result.differences.map(({ volume, path, kind }) => `${kind} ${volume}:${path}`);
}

async function problemsOf(bytes) {
  const checks = await (await engine.openChip(bytes)).check();
  return checks.flatMap(({ findings }) => findings.filter(({ severity }) => severity !== 'note'));
}

it('notes a volume that is too small for Linux to mount its UBIFS, and repairs nothing', async () => {
  const content = bareOf('small');
  const fitting = await changed(ubiOf('a'), { action: 'remove', name: 'rootfs' }, create('small', content));
  const superblock = {
    lnum: 0,
    offs: fitting.indexOf(content.subarray(0, SUPERBLOCK.size)),
    len: SUPERBLOCK.size,
  };
  const bytes = withNode(fitting, superblock, (node) => SUPERBLOCK.set('maxBudBytes', node, LE, 30 * 15360));
  const { findings, entries } = await inspect(bytes, { volume: 'small' });
  expect(entries.map(({ path }) => path)).toEqual(['/small']);
  expect(findings).toContainEqual(expect.objectContaining({ code: 'volume-too-small', severity: 'note' }));
  expect(bytes.equals((await engine.repairImage(bytes, { volume: 'small' })).bytes)).toBe(true);
});

describe('choosing a volume', () => {
  it('lists the volumes and what each holds', async () => {
    const { volumes } = await engine.readPartitions(sample);
    expect(volumes.map(({ id, name, type, holds }) => `${id} ${name} ${type} ${holds}`)).toEqual([
      '0 kernel static uimage',
      '1 ubootenv dynamic uboot-env',
      '2 ubootenv2 dynamic uboot-env',
      '3 rootfs dynamic ubifs',
    ]);
  });

  it('takes rootfs unless a name or an ID is given', async () => {
    const two = await changed(ubiOf('a'), create('data', bareOf('b')));
    expect(await pathsIn(two)).toEqual(['/a']);
    for (const volume of ['data', 1, '1']) expect(await pathsIn(two, { volume })).toEqual(['/b']);
    for (const type of ['ubi', 'ubifs']) expect(await pathsIn(two, { type, offset: 0 })).toEqual(['/a']);
    const renamed = await changed(two, { action: 'rename', name: 'rootfs', to: 'system' });
    await expect(inspect(renamed)).rejects.toThrow('choose one with --volume');
    await expect(inspect(two, { volume: 'nope' })).rejects.toThrow("has no volume 'nope'");
    await expect(inspect(sample, { volume: 'kernel' })).rejects.toThrow('it holds uimage');
  });

  it('does not pass over a rootfs whose superblock is refused', async () => {
    const two = await changed(ubiOf('a'), create('data', bareOf('b')));
    const damaged = withNode(two, { lnum: 0, offs: 2 * BLOCK + 1024, len: SUPERBLOCK.size }, (node) =>
      SUPERBLOCK.set('fanout', node, LE, 1),
    );
    await expect(inspect(damaged)).rejects.toThrow('a fanout of 1');
    expect(await problemsOf(damaged)).toMatchObject([{ severity: 'error', volume: 'rootfs' }]);
    const info = flashfs(['info', '--json', saved(damaged)]);
    expect(info.json()).toMatchObject({ volumes: [{}, {}], fileSystems: [{ volume: 'data' }] });
    expect(info.stderr).toMatch(/volume rootfs: .*a fanout of 1/);
    expect(info.status).not.toBe(0);
  });

  it('scans a volume that has lost its superblock and both masters', async () => {
    const damaged = Buffer.from(ubiOf('a')).fill(0xff, 2 * BLOCK, 5 * BLOCK);
    expect(await pathsIn(damaged)).toEqual(['/a']);
  });

  it('prefers a file system outside UBI', async () => {
    const chip = Buffer.concat([buildBytes('jffs2', tree('j'), { size: 1 << 19 }), ubiOf('a')]);
    expect(await pathsIn(chip)).toEqual(['/j']);
    expect(await pathsIn(chip, { volume: 'rootfs' })).toEqual(['/a']);
  });

  it('keeps an edit inside one of two UBIs', async () => {
    const chip = Buffer.concat([noise(4 * BLOCK), ubiOf('a'), ubiOf('b'), noise(BLOCK)]);
    const start = 68 * BLOCK;
    const edited = await put(chip, { offset: start });
    expect(await pathsIn(edited, { offset: start })).toEqual(['/b', '/new']);
    expect(edited.subarray(0, start).equals(chip.subarray(0, start))).toBe(true);
    expect(edited.subarray(start + 64 * BLOCK).equals(chip.subarray(start + 64 * BLOCK))).toBe(true);
  });
});

describe('all volumes', () => {
  it('changes only the volume that is edited', async () => {
    expect(await differences(sample, await put(sample))).toContain('added rootfs:/new');
    expect((await differences(sample, await put(sample))).filter((each) => !/ rootfs:/.test(each))).toEqual(
      [],
    );
  });

  it('names the volume that is damaged', async () => {
    expect(await problemsOf(sample)).toEqual([]);
    const problems = await problemsOf(flipped(sample, 2 * BLOCK + 3000));
    expect(problems.map(({ code }) => code)).toContain('ubi-data-crc');
    expect(new Set(problems.map(({ volume }) => volume))).toEqual(new Set(['kernel']));
  });

  it('repairs a copy of the volume table', async () => {
    const damaged = flipped(sample, BLOCK + 1030);
    expect(await problemsOf(damaged)).toMatchObject([{ code: 'ubi-table-copy' }]);
    const { bytes } = await engine.repairChip(damaged);
    expect(await problemsOf(bytes)).toEqual([]);
    expect(await differences(sample, bytes)).toEqual([]);
  });

  it('dumps and maps a UBI that holds no file system', async () => {
    const path = saved(await changed(sample, { action: 'remove', name: 'rootfs' }));
    const { records } = flashfs(['dump', '--json', path]).json();
    expect(records.filter(({ kind, live }) => kind === 'volume-record' && live)).toHaveLength(6);
    const { blocks } = flashfs(['map', '--json', path]).json();
    expect(blocks.filter(({ state }) => state === 'volume kernel')).toMatchObject([
      { eraseCount: 0 },
      { eraseCount: 0 },
    ]);
    expect(blocks.some(({ eraseCount }) => eraseCount > 0)).toBe(true);
  });

  it('extracts each under its name', async () => {
    const folder = scratch()('out');
    const chip = await openChip(sample);
    await chip.extract(folder);
    chip.close();
    expect(readdirSync(folder).sort()).toEqual(['kernel.bin', 'rootfs', 'ubootenv.bin', 'ubootenv2.bin']);
    expect(readFileSync(join(folder, 'kernel.bin'), 'latin1').endsWith('4999\n5000\n')).toBe(true);
  });

  it('saves a redundant environment to each volume in turn', async () => {
    const once = (await engine.editEnvironment(sample, { a: '1' })).bytes;
    const twice = (await engine.editEnvironment(once, { b: '2' }, { volume: 'ubootenv2' })).bytes;
    expect((await engine.readEnvironment(twice)).variables).toMatchObject({ bootdelay: '3', a: '1', b: '2' });
    expect(await differences(sample, once)).toEqual(['added ubootenv2:a']);
    expect(await differences(once, twice)).toEqual(['added ubootenv:a', 'added ubootenv:b']);
  });
});

describe('size and geometry', () => {
  const spareOf = async (bytes) => (await inspect(bytes)).info.availableLebs;

  it('leaves an edited image the blocks that it does not need, and takes a new --size', async () => {
    const image = ubiOf('a', { maxLebCount: 200 });
    expect(await spareOf(await put(image))).toBeGreaterThan((await spareOf(image)) - 4);
    const fill = (options) => engine.editImage(image, (fs) => fs.writeFile('/big', noise(900_000)), options);
    await expect(fill({})).rejects.toThrow('is full');
    const { bytes } = await fill({ size: 128 * BLOCK });
    expect([bytes.length, await problemsOf(bytes)]).toEqual([128 * BLOCK, []]);
    await expect(put(image, { size: 32 * BLOCK })).rejects.toThrow('cannot make a UBI smaller');
  });

  it('keeps the blocks of a fastmap from a volume, unless it is forced', async () => {
    const image = ubiOf('a', { pageSize: 1, eraseSize: BLOCK });
    expect(await spareOf(await changed(image, create('data', undefined, { size: 'max' })))).toBe(2);
    const size = (await spareOf(image)) * (BLOCK - 128);
    await expect(changed(image, create('data', undefined, { size }))).rejects.toThrow('fastmap');
    expect(await spareOf(await changed(image, create('data', undefined, { size, force: true })))).toBe(0);
  });

  it('resizes a UBIFS together with its volume', async () => {
    const small = await engine.resizeImage(ubiOf('a'), 30 * 15360);
    expect(small.size).toBe(30 * 15360);
    const two = await changed(small.bytes, create('data', bareOf('b')));
    await expect(engine.resizeImage(two, 50 * 15360)).rejects.toThrow('the UBI has room');
    const { bytes } = await engine.resizeImage(two, 33 * 15360 + 1);
    const { volumes } = await engine.readPartitions(bytes);
    expect(volumes[0]).toMatchObject({ lebCount: 33, flags: [] });
    expect(bytes.length).toBe(64 * BLOCK);
    expect([await pathsIn(bytes), await pathsIn(bytes, { volume: 'data' })]).toEqual([['/a'], ['/b']]);
    expect(await problemsOf(bytes)).toEqual([]);
  });

  it('gives an autoresize volume any size that its UBIFS fits', async () => {
    for (const size of [30 * 15360, 'max']) {
      const resized = await changed(ubiOf('a'), { action: 'resize', name: 'rootfs', size });
      expect(await spareOf(resized)).toBe(size === 'max' ? 2 : 64 - 4 - 2 - 30);
      expect(await problemsOf(await put(resized))).toEqual([]);
    }
  });

  it.each(['static', 'dynamic'])('cuts a %s volume with --force', async (type) => {
    const image = await changed(ubiOf('a'), create('data', noise(40_000), { type }));
    const shrink = { action: 'resize', name: 'data', size: 15360 };
    await expect(changed(image, shrink)).rejects.toThrow(/cut off|smaller/);
    const cut = await changed(image, { ...shrink, force: true });
    const expected = await changed(ubiOf('a'), create('data', noise(40_000).subarray(0, 15360), { type }));
    expect([await differences(cut, expected), await problemsOf(cut)]).toEqual([[], []]);
  });

  it('says that the headers overrule a given size', () => {
    const path = saved(sample);
    const said = (...flags) => flashfs(['ls', path, ...flags]).stderr;
    expect(said('--erase-size', '64k')).toContain("--erase-size 65536 does not fit UBI's headers, so 16384");
    expect(said('--page-size', '2k')).toContain('--page-size 2048 does not fit');
    expect(said('--erase-size', '16k', '--page-size', '512')).toBe('');
  });
});

describe('other formats in a volume', () => {
  it.each([
    ['ext3', { size: 9 << 19 }],
    ['jffs2', { eraseSize: 15360, size: 12 * 15360, pageSize: 512 }],
  ])('edits %s', async (type, options) => {
    const image = await changed(
      ubiOf('a', { size: 400 * BLOCK }),
      create('data', buildBytes(type, tree('b'), options)),
    );
    const edited = await put(image, { volume: 'data' });
    expect(await pathsIn(edited, { volume: 'data' })).toEqual(expect.arrayContaining(['/b', '/new']));
    expect(await problemsOf(edited)).toEqual([]);
  });

  it.each([
    [BLOCK, ['target-geometry']],
    [15360, []],
  ])('says whether JFFS2 for blocks of %i bytes suits the LEBs', async (eraseSize, expected) => {
    const content = buildBytes('jffs2', dir({ a: file(noise(40_000)) }), { eraseSize });
    const codes = [];
    await engine.editVolume(ubiOf('a'), create('data', content), {
      onFinding: ({ code }) => codes.push(code),
    });
    expect(codes).toEqual(expected);
  });

  it('merges a SquashFS with rootfs_data', async () => {
    const router = await changed(
      buildBytes('ubi', dir(), { pageSize: 512, volume: 'rootfs_data', size: 96 * BLOCK }),
      create('rootfs', sampleOf('squashfs/mksquashfs-xz')),
    );
    const edited = await put(router, { overlay: true });
    expect(await pathsIn(edited, { overlay: true })).toEqual(
      expect.arrayContaining([...(await pathsIn(router)), '/new']),
    );
    expect(await pathsIn(edited, { volume: 'rootfs_data' })).toContain('/upper/new');
  });
});

describe('volume', () => {
  it('refuses to cut a file system, and a UBIFS for other blocks', async () => {
    const image = ubiOf('a');
    const shrink = { action: 'resize', name: 'rootfs', size: 10 * 15360 };
    await expect(changed(image, shrink)).rejects.toThrow('would be cut off');
    const update = { action: 'update', name: 'rootfs', content: buildBytes('ubifs', tree('b')) };
    await expect(changed(image, update)).rejects.toThrow('--leb-size 15360 --page-size 512');
  });

  it('works from the command line, and keeps its input files', () => {
    const path = saved(ubiOf('a'));
    const data = scratch()('data');
    writeFileSync(data, noise(20_000));
    const volume = (...args) => flashfs(['volume', path, ...args, '--json']);
    expect(volume('create', 'dtb', '64k', data, '-t', 'static').json().volumes[1]).toMatchObject({
      name: 'dtb',
      size: 20_000,
      lebCount: 5,
    });
    expect(volume('update', 'dtb', data, '-o', data).status).not.toBe(0);
    expect(readFileSync(data)).toHaveLength(20_000);
    expect(volume('remove', 'dtb').json().volumes).toHaveLength(1);
  });
});

describe('mkfs -t ubi', () => {
  it('builds again what --like shows, and is taken by assemble', async () => {
    const model = ubiOf('a', { oobSize: 16, subPageSize: 256, badBlocks: [1], volume: 'system' });
    const { bytes } = await engine.buildImage({ like: model, source: model });
    expect((await inspect(bytes)).info.mkfs).toBe((await inspect(model)).info.mkfs);
    const chip = await engine.assembleChip({
      mtdparts: 'mtdparts=nand:64k(boot),-(ubi)',
      size: 128 * BLOCK,
      eraseSize: BLOCK,
      pageSize: 512,
      oobSize: 16,
      badBlocks: [5],
      parts: { ubi: sample },
    });
    expect(chip.findings).toEqual([]);
    expect(await pathsIn(chip.bytes)).toEqual(await pathsIn(sample));
  });

  it('keeps the other volumes of the --like image, unless they are damaged or do not fit', async () => {
    const like = (model, more) => engine.buildImage({ like: model, source: ubiOf('b'), ...more });
    const { bytes, findings } = await like(sample);
    expect(findings.map(({ code }) => code)).toContain('volumes-kept');
    expect((await differences(sample, bytes)).filter((each) => !/ rootfs:/.test(each))).toEqual([]);
    expect([await pathsIn(bytes), await problemsOf(bytes)]).toEqual([['/b'], []]);
    for (const result of [
      await like(flipped(sample, 2 * BLOCK + 3000)),
      await like(sample, { eraseSize: 2 * BLOCK }),
    ]) {
      expect(result.findings.map(({ message }) => message).join()).toContain('lacks the volumes kernel');
      expect((await engine.readPartitions(result.bytes)).volumes).toHaveLength(1);
    }
  });

  it('names the size that the content needs', () => {
    const large = dir({ a: file(noise(400_000)) });
    const build = (size) => buildBytes('ubi', large, { pageSize: 512, size });
    let needed;
    try {
      build(24 * BLOCK);
    } catch ({ message }) {
      needed = Number(/--size (\d+)K/.exec(message)[1]) * 1024;
    }
    expect(build(needed)).toHaveLength(needed);
  });
});

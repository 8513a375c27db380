import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { assembleChip, openChip } from '../../../src/engine/index.js';
import { hammingCode } from '../../../src/mtd/chip/hamming.js';
import { uImage } from '../../support/boot.js';
import { flashfs, scratch } from '../../support/cli.js';
import { buildBytes, flipped } from '../../support/images.js';
import { gptDisk } from '../../support/tables.js';
import { dir, file, noise } from '../../support/trees.js';
import { BLOCK, CHIP_SIZE, KIB, norChip, norParts, TABLE, treeOf } from './rig.js';

const PAGES = { pageSize: 2048, oobSize: 64, eraseSize: 128 * KIB };
const STRIDE = 2112;
const NAND_BLOCK = 64 * STRIDE;
const NAND = { ...PAGES, mtdparts: 'nand:512k(kernel),-(data)', size: 2048 * KIB };
const erased = (length) => Buffer.alloc(length, 0xff);
const built = async (options) => Buffer.from((await assembleChip(options)).bytes);
const codesOf = async (options) => (await assembleChip(options)).findings.map(({ code }) => code);

test('puts each part at the start of its partition, and erases the rest', async () => {
  const parts = await norParts();
  const expected = erased(CHIP_SIZE);
  for (const [name, at] of Object.entries({ boot: 0, env: 64, kernel: 128, rootfs: 256, data: 768 }))
    expected.set(parts[name], at * KIB);
  expect((await norChip()).equals(expected)).toBe(true);
});

test('replaces partitions of a base and keeps every other byte; on a disk the rest is zeroed', async () => {
  const kernel = uImage(noise(100), 2);
  expect((await built({ base: await norChip(), parts: { kernel } })).equals(await norChip({ kernel }))).toBe(
    true,
  );

  const base = gptDisk();
  const [{ offset, size }] = (await assembleChip({ base, parts: { 1: noise(1) } })).parts;
  base.fill(7, offset, offset + size);
  const expected = Buffer.from(base).fill(0, offset, offset + size);
  expected.set(noise(10), offset);
  expect((await built({ base, parts: { 1: noise(10) } })).equals(expected)).toBe(true);
});

test('skips bad blocks, adds the ECC, and leaves blank pages erased', async () => {
  const data = noise(130 * KIB).fill(0xff, 2048, 4096);
  const chip = await built({ ...NAND, badBlocks: [1, 9], parts: { kernel: data } });
  expect(chip.length).toBe(16 * NAND_BLOCK);
  expect(
    chip
      .readUIntBE(2048 + 40, 3)
      .toString(16)
      .padStart(6, '0')
      .match(/../g)
      .sort(),
  ).toEqual(hammingCode(data, 0).toString(16).padStart(6, '0').match(/../g).sort());
  expect(chip.subarray(STRIDE, 2 * STRIDE)).toEqual(erased(STRIDE));
  expect([1, 9].map((block) => chip[block * NAND_BLOCK + 2048])).toEqual([0, 0]);
  expect(chip.subarray(2 * NAND_BLOCK, 2 * NAND_BLOCK + 2048)).toEqual(data.subarray(128 * KIB));

  const other = noise(200 * KIB, 5);
  const rebuilt = await built({ base: chip, mtdparts: NAND.mtdparts, ...PAGES, parts: { kernel: other } });
  expect(rebuilt.equals(await built({ ...NAND, badBlocks: [1, 9], parts: { kernel: other } }))).toBe(true);
  const unsized = {
    base: chip,
    mtdparts: NAND.mtdparts,
    pageSize: 2048,
    oobSize: 64,
    parts: { kernel: other },
  };
  await expect(assembleChip(unsized)).rejects.toThrow('give --erase-size');
  await expect(
    assembleChip({ ...NAND, badBlocks: [1], parts: { kernel: noise(384 * KIB + 5) } }),
  ).rejects.toThrow(/5 bytes .* too large .* besides 1 bad block/);
});

test('takes parts that have OOB bytes, if their pages are those of the chip', async () => {
  const data = await buildBytes('yaffs2', treeOf(1), PAGES);
  const kernel = uImage(noise(200 * KIB), 2);
  const options = { ...NAND, badBlocks: [1, 4], parts: { kernel, data } };
  const chip = await built(options);
  const checks = await (
    await openChip(chip, { mtdparts: NAND.mtdparts, eraseSize: PAGES.eraseSize })
  ).check();
  expect(
    checks.map(({ format, findings }) => [format, findings.filter((f) => f.severity !== 'note')]),
  ).toEqual([
    ['uimage', []],
    ['yaffs2', []],
  ]);
  const again = {
    base: chip,
    mtdparts: NAND.mtdparts,
    ...PAGES,
    parts: { data: chip.subarray(4 * NAND_BLOCK) },
  };
  expect((await built(again)).equals(chip)).toBe(true);
  const dumped = chip.subarray(0, 4 * NAND_BLOCK);
  expect((await built({ ...options, parts: { kernel: flipped(dumped, 100), data } })).equals(chip)).toBe(
    true,
  );
  await expect(assembleChip({ ...options, parts: { kernel: flipped(dumped, 100, 3) } })).rejects.toThrow(
    'fails its ECC',
  );
  await expect(assembleChip({ ...NAND, pageSize: 4096, oobSize: 128, parts: { data } })).rejects.toThrow(
    '2048+64',
  );
  await expect(assembleChip({ mtdparts: TABLE, size: CHIP_SIZE, parts: { data } })).rejects.toThrow('no OOB');
});

test('warns of a part that does not suit the chip', async () => {
  const chip = { mtdparts: TABLE, size: CHIP_SIZE, eraseSize: BLOCK };
  const { rootfs } = await norParts();
  expect(await codesOf({ ...chip, parts: { rootfs } })).toEqual([]);
  expect(await codesOf({ ...chip, parts: { rootfs: gzipSync(rootfs) } })).toEqual(['part-packed']);
  const coarse = await buildBytes('jffs2', dir({ big: file(noise(300 * KIB)) }), { eraseSize: 128 * KIB });
  expect(await codesOf({ ...chip, eraseSize: 4 * KIB, parts: { rootfs: coarse } })).toContain(
    'target-erase-size',
  );
  const cutOff = (await buildBytes('ext3', treeOf(1), { size: 5120 * KIB })).subarray(0, 400 * KIB);
  expect(await codesOf({ ...chip, parts: { rootfs: cutOff } })).toContain('target-too-small');
});

test('the command refuses what is wrong, and writes nothing', async () => {
  const at = scratch();
  writeFileSync(at('part'), noise(BLOCK + 3));
  writeFileSync(at('table'), TABLE);
  writeFileSync(at('base'), await norChip());
  const part = at('part');
  const blank = ['--mtdparts', at('table'), '--size', CHIP_SIZE];
  for (const [args, status, message] of [
    [[...blank, `boot=${part}`, '-o', at('out')], 1, '3 bytes'],
    [[...blank, `nope=${part}`, '-o', at('out')], 1, 'it has boot, env'],
    [[...blank, `kernel=${part}`, `kernel=${part}`, '-o', at('out')], 2, 'twice'],
    [[...blank, `kernel=${part}`, `2=${part}`, '-o', at('out')], 2, 'twice'],
    [[...blank, `kernel=${part}`, '-o', part], 2, 'overwrite the part'],
    [[...blank, `kernel=${part}`, '-o', at('table')], 2, 'overwrite the table'],
    [['--base', at('base'), `kernel=${part}`, '-o', at('base')], 2, 'overwrite the base'],
    [['--base', part, `0=${at('table')}`, '-o', at('out')], 1, 'give --mtdparts'],
  ]) {
    const result = flashfs(['assemble', ...args]);
    expect(result).toMatchObject({ status, stderr: expect.stringContaining(message) });
  }
  expect(existsSync(at('out'))).toBe(false);
  expect(flashfs(['assemble', '--base', at('base'), `kernel=${part}`, '-o', at('out')]).status).toBe(0);
  expect(readFileSync(at('out')).equals(await norChip({ kernel: noise(BLOCK + 3) }))).toBe(true);
});

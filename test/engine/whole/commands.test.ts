import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { assembleChip, diff, editImage, repairChip } from '../../../src/engine/index.js';
import { environment, uImage } from '../../support/boot.js';
import { flashfs, scratch } from '../../support/cli.js';
import { flipped } from '../../support/images.js';
import { noise, prose } from '../../support/trees.js';
import { CHIP_SIZE, KIB, norChip, norParts, TABLE } from './rig.js';

const KERNEL = 128 * KIB;
const ROOTFS = 256 * KIB;
const DATA = 768 * KIB;
/** Inside the content of a file. */
const IN_FILE = 1500;

function saved(bytes) {
  const at = scratch();
  writeFileSync(at('chip'), bytes);
  return at;
}

test('fsck checks every file system and checksum', async () => {
  const at = saved(flipped(flipped(await norChip(), KERNEL + 500), DATA + IN_FILE));
  const result = flashfs(['fsck', '--json', at('chip')]);
  expect(result.status).toBe(4);
  expect(result.json().map(({ partition, format, clean }) => [partition, format, clean])).toEqual([
    ['rootfs', 'jffs2', true],
    ['data', 'jffs2', false],
    ['env', 'uboot-env', true],
    ['kernel', 'uimage', false],
  ]);
  expect(flashfs(['fsck', '--partition', 'rootfs', at('chip')]).status).toBe(0);
  expect(flashfs(['fsck', '--partition', 'kernel', at('chip')]).stdout).toContain('uimage-data-crc');
});

test('fsck --repair mends each file system inside its bounds, and leaves a sound chip alone', async () => {
  const sound = await norChip();
  expect(sound.equals((await repairChip(sound)).bytes)).toBe(true);
  const at = saved(flipped(flipped(sound, ROOTFS + IN_FILE), DATA + IN_FILE));
  expect(flashfs(['fsck', '--repair', at('chip')]).status).toBe(1);
  expect(flashfs(['fsck', at('chip')]).status).toBe(0);
  const repaired = readFileSync(at('chip'));
  expect(repaired.length).toBe(CHIP_SIZE);
  expect(repaired.subarray(0, ROOTFS).equals(sound.subarray(0, ROOTFS))).toBe(true);
});

test('diff compares files, variables and bytes', async () => {
  const before = await norChip();
  const env = environment(['bootdelay=3', `mtdparts=${TABLE}`]);
  const changed = flipped(await norChip({ env }), 77);
  const after = await editImage(changed, (image) => image.remove('/text'), { partition: 'data' });
  expect((await diff(before, before)).differences).toEqual([]);
  expect((await diff(before, after.bytes)).differences).toMatchObject([
    { partition: 'boot', path: '', changes: [{ field: 'content', detail: 77 }] },
    { partition: 'env', path: 'bootdelay', changes: [{ field: 'value', a: '1', b: '3' }] },
    { partition: 'data', path: '/text', kind: 'removed' },
  ]);
});

test('map covers the chip', async () => {
  const at = saved(await norChip());
  const { partitions } = flashfs(['map', '--json', '--html', at('map.html'), at('chip')]).json();
  expect(partitions.map(({ name, maps }) => `${name} ${maps.length}`).join()).toBe(
    'boot 0,env 0,kernel 0,rootfs 1,data 1',
  );
  expect(readFileSync(at('map.html'), 'utf8')).toContain('data:/only-2');
  expect(flashfs(['map', at('chip')]).stdout).toContain('kernel: uimage, 128 KiB at 0x20000');
});

test('extract --all gives safe names, follows no symlink, and goes on past damage', async () => {
  const at = saved(flipped(await norChip(), ROOTFS + IN_FILE));
  mkdirSync(at('out'));
  mkdirSync(at('elsewhere'));
  symlinkSync(at('elsewhere'), at('out/fs'));
  const table = 'x:64k(../up),64k,128k(FS),512k(fs),-(fs)';
  const result = flashfs(['extract', '--all', '--mtdparts', table, at('chip'), at('out')]);
  expect(result.status).toBe(3);
  expect(readdirSync(at('out')).sort()).toEqual([
    'FS.bin',
    '_._up.bin',
    'fs',
    'fs-0x000c0000',
    'partition-1.bin',
  ]);
  expect(readdirSync(at('elsewhere'))).toEqual([]);
  expect(readFileSync(at('out/fs-0x000c0000/text'))).toEqual(prose(9000, 2));
  const { kernel } = await norParts();
  expect(readFileSync(at('out/FS.bin')).subarray(0, kernel.length).equals(kernel)).toBe(true);
});

test('extract --all gives the data of NAND, corrected and without bad blocks', async () => {
  const kernel = uImage(noise(200 * KIB), 2);
  const chip = {
    mtdparts: 'nand:-(kernel)',
    size: 512 * KIB,
    pageSize: 2048,
    oobSize: 64,
    eraseSize: 128 * KIB,
  };
  const at = saved(flipped((await assembleChip({ ...chip, badBlocks: [1], parts: { kernel } })).bytes, 900));
  const hints = ['--mtdparts', chip.mtdparts, '--page-size', '2k', '--oob-size', 64, '--erase-size', '128k'];
  expect(flashfs(['extract', '--all', ...hints, at('chip'), at('out')]).status).toBe(0);
  const expected = Buffer.concat([kernel, Buffer.alloc(384 * KIB - kernel.length, 0xff)]);
  expect(readFileSync(at('out/kernel.bin')).equals(expected)).toBe(true);
});

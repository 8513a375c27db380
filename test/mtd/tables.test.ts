import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { lzmaWithProperties } from '../../src/codecs/compression/lzma/lzma.js';
import { findDiskTable, findTables } from '../../src/mtd/partition/find-tables.js';
import { parseGivenTable } from '../../src/mtd/partition/given-table.js';
import { Partition } from '../../src/mtd/partition/partition.js';
import { memorySource } from '../../src/mtd/store/source.js';
import {
  BOARD,
  BOOT_LOG,
  cells,
  deviceTree,
  gptDisk,
  PROC_MTD,
  superImage,
  writeMbr,
} from '../support/tables.js';

const CHIP = 0x100000;
const brief = ({ entries }) =>
  entries
    .map(({ name, offset, size }) => `${name ?? ''}@${offset.toString(16)}+${size.toString(16)}`)
    .join(' ');
const given = (input) => parseGivenTable(input, CHIP).map(brief);
const tablesIn = (...parts) =>
  findTables(memorySource(Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')))), CHIP);
const found = (...parts) => tablesIn(...parts).map(brief);
const diskTable = (bytes) => findDiskTable(memorySource(bytes));
const codesOf = ({ problems }) => problems.map(({ code }) => code);
const BOARD_TABLE = 'boot@0+10000 data@10000+30000';

describe('a given table', () => {
  it.each([
    ['64k(a),-(b)', ['a@0+10000 b@10000+f0000']],
    ['mtdparts=mtdparts=spi0.0:0x1e(a)ro,010K(b c)rolk,1M@0(all)slc', ['a@0+1e b c@1e+2000 all@201e+fdfe2']],
    ['pci:00:1f.5:4k,-@512k(x:y)', ['@0+1000 x:y@80000+80000']],
    ['mtdparts="NAND 256MiB 3,3V:4k(a)"', ['a@0+1000']],
    ['nor:4k(a);nand:8k(b);', ['a@0+1000', 'b@0+2000']],
    ['console=ttyS0 mtdparts=nor:4k(a),4k(b) root=/dev/mtdblock1', ['a@0+1000 b@1000+1000']],
    ["setenv mtdparts 'mtdparts=nor:4k(a)'", ['a@0+1000']],
  ])('reads %s', (text, tables) => expect(given(text)).toEqual(tables));

  it('numbers flash partitions from 0, and those of a disk from 1', () => {
    expect(parseGivenTable('mtdparts=a:4k', CHIP)[0].entries[0].number).toBe(0);
    expect(parseGivenTable('blkdevparts=mmcblk0:4k', CHIP)[0].entries[0].number).toBe(1);
  });

  it.each([
    ['a boot log', BOOT_LOG],
    ['/proc/mtd', PROC_MTD],
    ['a log saved on Windows', Buffer.from(`\ufeff${BOOT_LOG.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ])("places OpenWrt's nested partitions from %s", (_, text) => {
    expect(given(text)).toEqual([
      'u-boot@0+20000 kernel@20000+31234 rootfs@51234+4edcc rootfs_data@a0000+50000 art@f0000+10000',
    ]);
  });

  it('doubts the offsets of a /proc/mtd that does not fill the chip', () => {
    expect(parseGivenTable(PROC_MTD, CHIP)[0].problems).toBeUndefined();
    expect(codesOf(parseGivenTable(PROC_MTD, 2 * CHIP)[0])).toEqual(['table-uncertain']);
  });

  it('places a rootfs that /proc/mtd has split off the end of linux', () => {
    const sizes = { boot: 0x20000, linux: 0x70000, spare: 0x70000, rootfs: 0x51234, rootfs_data: 0x20000 };
    const lines = Object.entries(sizes).map(
      ([name, size], n) => `mtd${n}: ${size.toString(16)} 10000 "${name}"`,
    );
    expect(given(lines.join('\n'))).toEqual([
      'boot@0+20000 linux@20000+1edcc spare@90000+70000 rootfs@3edcc+31234 rootfs_data@70000+20000',
    ]);
  });

  it('places the entries of /proc/mtd that cover others', () => {
    const sizes = {
      all: CHIP,
      boot: 0x20000,
      kernel: 0x30000,
      rootfs: 0xa0000,
      art: 0x10000,
      firmware: 0xd0000,
    };
    const lines = Object.entries(sizes).map(
      ([name, size], index) => `mtd${index}: ${size.toString(16).padStart(8, '0')} 00010000 "${name}"`,
    );
    expect(given(lines.join('\n'))).toEqual([
      'boot@0+20000 kernel@20000+30000 rootfs@50000+a0000 art@f0000+10000',
    ]);
  });

  it.each([
    ['nor:64k(a),12q(b)', /line 1: .* at '12q\(b\)'/],
    ['nor:64k(a),', /line 1: expected a size.* at the end/],
    ['nor:64k(a) 64k(b)', /line 1: unexpected '64k\(b\)'/],
    ['mtdparts=nor:64k(a)\n,64k(b)', /line 2: .*one line/],
    [PROC_MTD.replace(/mtd2.*\n/, ''), /line 4: expected mtd2/],
    [PROC_MTD.replace('00020000', '00090000'), /add up to/],
    [BOOT_LOG.replace(/.*"art"/, ''), /line 2: the log lacks 1 /],
    ['two\nlines', /found no partitions/],
    [deviceTree(BOARD).subarray(0, 100), /cut off/],
  ])('refuses bad input %#', (text, message) => expect(() => given(text)).toThrow(message));
});

describe('a string in a dump', () => {
  it('is completed from the variables around it', () => {
    const environment = `\0id=nor\0bootargs=mtdparts=\${id}:64k(a),\${rest} quiet\0rest=$(size)(b)\0size=4k\0\0`;
    expect(found(environment)).toEqual(['a@0+10000 b@10000+1000']);
  });

  it.each(['64k(a),12\xff', '64k(a),128k(ker\0', '64k(a),\0', '64k(a)\xff', '64k(a),$unknown\0'])(
    'keeps only whole entries of %j',
    (text) => {
      const tables = tablesIn(`mtdparts=nor:${text}`);
      expect(tables.map(brief)).toEqual(['a@0+10000']);
      expect(tables[0].isCutOff).toBe(true);
    },
  );

  it('is found across the boundary of two reads, and once', () => {
    expect(found(Buffer.alloc(CHIP - 5), 'mtdparts=mtdparts=nor:4k(a)\0')).toEqual(['a@0+1000']);
  });

  it("is not U-Boot's help text", () => {
    expect(found('mtdparts=mtdparts=<mtd-def>[;<mtd-def>...]\0mtdparts=%s\0mtdparts=\0')).toEqual([]);
  });
});

describe('a device tree', () => {
  it('gives the tables of both bindings, of nested partitions and of bootargs', () => {
    const tree = deviceTree({
      chosen: { bootargs: 'quiet mtdparts=nor:4k(a)' },
      'nand@0': {
        '#address-cells': cells(2),
        'boot@0': { label: 'loader', reg: cells(0, 0, 0, 0x1000), 'mac@0': { reg: cells(0, 6) } },
        'rest@1000': { reg: cells(0, 0x1000, 0, 0) },
      },
      'flash@1': {
        partitions: {
          'partition@8000': {
            label: 'outer',
            compatible: 'fixed-partitions',
            reg: cells(0x8000, 0x8000),
            'partition@1000': { label: 'inner', reg: cells(0x1000, 0x2000) },
          },
        },
      },
      'flash@2': { status: 'disabled', ...BOARD['flash@0'] },
      'switch@0': { 'port@1': { label: 'lan', reg: cells(1, 2) } },
    });
    const tables = ['a@0+1000', 'loader@0+1000 rest@1000+ff000', 'outer@8000+1000 inner@9000+2000'];
    expect(given(tree)).toEqual(tables);
    expect(found('odd', tree)).toEqual(tables);
  });

  const kernel = Buffer.concat([Buffer.alloc(5000, 'code'), deviceTree(BOARD)]);
  const uImage = (data) =>
    Buffer.concat([cells(0x27051956, 0, 0, data.length, 0, 0, 0, 0x05050201), Buffer.alloc(32), data]);
  function lzmaFile(bytes) {
    const packed = lzmaWithProperties.compress(bytes, bytes.length);
    const size = Buffer.alloc(8);
    size.writeUInt32LE(bytes.length);
    return Buffer.concat([packed.subarray(0, 5), size, packed.subarray(5)]);
  }

  it.each([
    ['a uImage with gzip', () => uImage(gzipSync(kernel))],
    ['a uImage with LZMA', () => uImage(lzmaFile(kernel))],
    ['a FIT', () => deviceTree({ images: { fdt: { data: deviceTree(BOARD) } } })],
    [
      'a FIT with gzip',
      () => deviceTree({ images: { kernel: { compression: 'gzip', data: gzipSync(kernel) } } }),
    ],
    ['a zImage', () => Buffer.concat([Buffer.alloc(36), cells(0x18286f01, 0x1f8b08ff), gzipSync(kernel)])],
  ])('is found in %s', (_, build) => expect(found('before', build(), 'after')).toEqual([BOARD_TABLE]));

  it('is not looked for in other compressed data, or in a kernel of over 32 MiB', () => {
    expect(found(gzipSync(kernel))).toEqual([]);
    expect(found(uImage(gzipSync(Buffer.concat([kernel, Buffer.alloc(32 * CHIP)]), { level: 1 })))).toEqual(
      [],
    );
  });
});

describe.each([512, 4096])('a GPT with sectors of %i bytes', (sector) => {
  const entries = [
    { number: 1, name: 'boot', offset: 8 * sector, size: 8 * sector },
    { number: 2, name: 'data', offset: 16 * sector, size: 32 * sector },
  ];

  it.each([
    ['nothing', [], []],
    ['the primary magic', [sector], ['partition-table-copy']],
    ['a primary entry', [2 * sector + 32], ['partition-table-copy']],
    ['the backup', [62 * sector + 32], ['partition-table-copy']],
    ['both CRCs', [sector + 16, 63 * sector + 16], ['partition-table-damaged']],
  ])('is read with %s damaged', (_, offsets, codes) => {
    const disk = gptDisk(sector);
    for (const offset of offsets) disk[offset] ^= 1;
    expect(diskTable(disk).entries).toEqual(entries);
    expect(codesOf(diskTable(disk))).toEqual(codes);
  });

  it('needs no backup in a dump that ends early, and is not revived from a leftover backup', () => {
    expect(diskTable(gptDisk(sector).subarray(0, 48 * sector))).toMatchObject({ entries, problems: [] });
    expect(diskTable(gptDisk(sector).fill(0, 0, 3 * sector))).toBeUndefined();
  });
});

it('follows the logical partitions of an MBR, and reports a chain that breaks or loops', () => {
  const disk = Buffer.alloc(64 * 512);
  writeMbr(disk, 0, [
    [0x83, 1, 7],
    [0x05, 8, 56],
  ]);
  writeMbr(disk, 8, [
    [0x83, 1, 7],
    [0x05, 8, 8],
  ]);
  expect(codesOf(diskTable(disk))).toEqual(['partition-table-damaged']);
  writeMbr(disk, 16, [[0x83, 2, 6]]);
  expect(brief(diskTable(disk))).toBe('@200+e00 @1200+e00 @2400+c00');
  expect(diskTable(disk)).toMatchObject({
    entries: [{ number: 1 }, { number: 5 }, { number: 6 }],
    problems: [],
  });
  writeMbr(disk, 16, [
    [0x83, 2, 6],
    [0x05, 8, 8],
  ]);
  expect(diskTable(disk).problems[0].message).toMatch(/forms a loop/);
});

describe("Android's super partition", () => {
  const system = [[0x1000, 0xc000], [0x1000], [0x1000, 0x8000]];
  const build = () =>
    superImage(0x10000, [
      { system_a: system, system_b: [], vendor_b: [] },
      {
        system_a: [],
        system_b: [
          [0x1000, 0xa000],
          [0x1000, 0xb000],
        ],
      },
    ]);

  it('takes each partition from its own slot, and from the backup if need be', () => {
    const image = build();
    expect(diskTable(image).problems).toEqual([]);
    image[4096 + 40] ^= 1;
    image[12288 + 130] ^= 1;
    expect(brief(diskTable(image))).toBe('system_a@c000+3000 system_b@a000+2000');
    expect(codesOf(diskTable(image))).toEqual(['partition-table-copy', 'partition-table-copy']);
    image[12288 + 8192 + 130] ^= 1;
    expect(codesOf(diskTable(image))).toContain('partition-table-damaged');
  });

  it('puts a change back into the right extents, and refuses one that cannot be stored', () => {
    const image = build().fill(1, 0xc000, 0xd000).fill(2, 0x8000, 0x9000);
    const partition = new Partition(memorySource(image), undefined, diskTable(image).entries[0]);
    expect([0xfff, 0x1000, 0x2000].map((at) => partition.overlay.read(at, 1)[0])).toEqual([1, 0, 2]);
    partition.overlay.write(0xfff, Uint8Array.of(7));
    partition.overlay.write(0x2001, Uint8Array.of(8));
    const expected = Buffer.from(image).fill(7, 0xcfff, 0xd000).fill(8, 0x8001, 0x8002);
    expect(expected.equals(partition.putBack().read(0, 0x20000))).toBe(true);
    expect(partition.inImage({ start: 0xfff, end: 0x2002 })).toEqual([
      { start: 0xcfff, end: 0xd000 },
      { start: 0x8000, end: 0x8002 },
    ]);
    partition.overlay.write(0x1000, Uint8Array.of(9));
    expect(() => partition.putBack()).toThrow(/zero extent/);
  });
});

// Builds partition tables from their specifications, for tests and for fuzzing.
import { createHash } from 'node:crypto';
import CRC32 from 'crc-32';

const SECTOR = 512;
const sha256 = (bytes) => createHash('sha256').update(bytes).digest();
const padded = (bytes) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);

export function cells(...values) {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value, 4 * index);
  return bytes;
}

/** A string or a Buffer is a property, and any other object a child node. */
export function deviceTree(root) {
  let strings = '';
  const encode = (name, node) => [
    cells(1),
    padded(Buffer.from(`${name}\0`)),
    ...Object.entries(node).flatMap(([key, value]) => {
      if (typeof value !== 'string' && !Buffer.isBuffer(value)) return encode(key, value);
      const bytes = typeof value === 'string' ? Buffer.from(`${value}\0`) : value;
      const nameAt = strings.length;
      strings += `${key}\0`;
      return [cells(3, bytes.length, nameAt), padded(bytes)];
    }),
    cells(2),
  ];
  const structure = Buffer.concat([...encode('', root), cells(9)]);
  const stringsAt = 56 + structure.length;
  const header = cells(
    0xd00dfeed,
    stringsAt + strings.length,
    56,
    stringsAt,
    40,
    17,
    16,
    0,
    strings.length,
    structure.length,
  );
  return Buffer.concat([header, Buffer.alloc(16), structure, Buffer.from(strings)]);
}

export const BOARD = {
  'flash@0': {
    partitions: {
      compatible: 'fixed-partitions',
      'partition@0': { label: 'boot', reg: cells(0, 0x10000) },
      'partition@10000': { label: 'data', reg: cells(0x10000, 0x30000) },
    },
  },
};

/** `entries` are `[type, first sector, sectors]`. */
export function writeMbr(disk, sector, entries) {
  for (const [index, [type, start, sectors]] of entries.entries()) {
    const at = sector * SECTOR + 446 + 16 * index;
    disk[at + 4] = type;
    disk.writeUInt32LE(start, at + 8);
    disk.writeUInt32LE(sectors, at + 12);
  }
  disk.writeUInt16LE(0xaa55, sector * SECTOR + 510);
}

/** A disk with `boot` in sectors 8 to 15, `data` from sector 16 on, and 16 sectors after that. */
export function gptDisk(sectorSize = SECTOR, dataSectors = 32) {
  const end = dataSectors + 31;
  const disk = Buffer.alloc((end + 1) * sectorSize);
  writeMbr(disk, 0, [[0xee, 1, end]]);
  const array = Buffer.alloc(512);
  for (const [index, [name, first, last]] of [
    ['boot', 8, 15],
    ['data', 16, 15 + dataSectors],
  ].entries()) {
    array.fill(1, 128 * index, 128 * index + 32);
    array.writeUInt32LE(first, 128 * index + 32);
    array.writeUInt32LE(last, 128 * index + 40);
    array.write(name, 128 * index + 56, 'utf16le');
  }
  for (const [own, other, arrayAt] of [
    [1, end, 2],
    [end, 1, end - 1],
  ]) {
    const header = disk.subarray(own * sectorSize, own * sectorSize + 92);
    header.write('EFI PART');
    const fields = {
      8: 0x10000,
      12: 92,
      24: own,
      32: other,
      40: 3,
      48: end - 2,
      72: arrayAt,
      80: 4,
      84: 128,
    };
    for (const [at, value] of Object.entries(fields)) header.writeUInt32LE(value, Number(at));
    header.writeInt32LE(CRC32.buf(array), 88);
    header.writeInt32LE(CRC32.buf(header), 16);
    array.copy(disk, arrayAt * sectorSize);
  }
  return disk;
}

/** `partitions` maps names to extents, which are `[size, offset]`, or `[size]` for zeros. */
function superMetadata(partitions, spoil) {
  const extents = [];
  const records = Object.entries(partitions).map(([name, runs]) => {
    const record = Buffer.alloc(52);
    record.write(name);
    record.writeUInt32LE(extents.length, 40);
    record.writeUInt32LE(runs.length, 44);
    for (const [size, offset] of runs) {
      const extent = Buffer.alloc(24);
      extent.writeUInt32LE(size / SECTOR, 0);
      extent.writeUInt32LE(offset === undefined ? 1 : 0, 8);
      extent.writeUInt32LE((offset ?? 0) / SECTOR, 12);
      extents.push(extent);
    }
    return record;
  });
  const tables = spoil(Buffer.concat([...records, ...extents]));
  const header = Buffer.alloc(128);
  const fields = {
    0: 0x414c5030,
    4: 10,
    8: 128,
    44: tables.length,
    84: records.length,
    88: 52,
    92: 52 * records.length,
    96: extents.length,
    100: 24,
  };
  for (const [at, value] of Object.entries(fields)) header.writeUInt32LE(value, Number(at));
  sha256(tables).copy(header, 48);
  sha256(header).copy(header, 12);
  return Buffer.concat([header, tables]);
}

/** Each slot takes 4 KiB, from 12 KiB on. `spoil` may change a slot's tables before their checksum is taken. */
export function superImage(size, slots, spoil = (tables) => tables) {
  const image = Buffer.alloc(size);
  const geometry = Buffer.alloc(52);
  for (const [at, value] of Object.entries({ 0: 0x616c4467, 4: 52, 40: 4096, 44: slots.length, 48: 4096 }))
    geometry.writeUInt32LE(value, Number(at));
  sha256(geometry).copy(geometry, 8);
  geometry.copy(image, 4096);
  geometry.copy(image, 8192);
  for (const [index, slot] of [...slots, ...slots].entries())
    superMetadata(slot, spoil).copy(image, 12288 + 4096 * index);
  return image;
}

export const BOOT_LOG = `[    0.41] 3 fixed-partitions partitions found on MTD device spi0.0
[    0.41] Creating 3 MTD partitions on "spi0.0":
[    0.42] 0x000000000000-0x000000020000 : "u-boot"
[    0.43] 0x000000020000-0x0000000f0000 : "firmware"
[    0.43] 2 uimage-fw partitions found on MTD device firmware
[    0.44] Creating 2 MTD partitions on "firmware":
[    0.45] 0x000000000000-0x000000031234 : "kernel"
[    0.45] 0x000000031234-0x0000000d0000 : "rootfs"
[    0.46] 1 squashfs-split partitions found on MTD device rootfs
[    0.47] 0x000000080000-0x0000000d0000 : "rootfs_data"
[    0.48] 0x0000000f0000-0x000000100000 : "art"
`;

export const PROC_MTD = `dev:    size   erasesize  name
mtd0: 00020000 00010000 "u-boot"
mtd1: 000d0000 00010000 "firmware"
mtd2: 00031234 00010000 "kernel"
mtd3: 0009edcc 00010000 "rootfs"
mtd4: 00050000 00010000 "rootfs_data"
mtd5: 00010000 00010000 "art"
`;

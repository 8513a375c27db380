// What is not ours is named, and what is stored inside it is not taken for the image's own file system.
import { describe, expect, it } from 'vitest';
import { crc32 } from '../../src/codecs/checksums/crc32.js';
import { openImage } from '../../src/node/index.js';
import { flashfs } from '../support/cli.js';
import { buildBytes, inspect, saved } from '../support/images.js';
import { dir, file, noise, prose } from '../support/trees.js';

const MIB = 1 << 20;
const ours = buildBytes('jffs2', dir({ a: file(prose(3000)) }));

/** Parts are `[offset, latin1 text or bytes or a 32-bit number]`. */
function bytesWith(size, ...parts) {
  const bytes = Buffer.alloc(size);
  for (const [offset, part] of parts) {
    if (typeof part === 'number') bytes.writeUInt32LE(part, offset);
    else bytes.set(Buffer.from(part, 'latin1'), offset);
  }
  return bytes;
}

const stored = [0x10000, ours];
const squashfs = bytesWith(0x20000, [0, 'hsqs'], [28, 4], [40, 0x20000], stored);
const fat = bytesWith(MIB, [11, 512], [19, 2048], [54, 'FAT16'], [510, '\x55\xaa'], stored);

/** Its headers state no offsets, so it cannot be attached. */
function ubi(volume) {
  const header = bytesWith(64, [0, 'UBI#\x01']);
  header.writeUInt32BE(crc32(header.subarray(0, 60), 0xffffffff), 60);
  const block = (data) =>
    Buffer.concat([header, Buffer.alloc(4032, 0xff), data, Buffer.alloc(0x20000, 0xff)], 0x20000);
  return Buffer.concat([block(prose(99)), block(prose(99)), block(volume)]);
}

const slot = (base, index, type, start, sectors) => {
  const at = base + 446 + 16 * index;
  return [
    [at + 4, type],
    [at + 8, start],
    [at + 12, sectors],
    [base + 510, '\x55\xaa'],
  ];
};
// The last logical partition points back at the first.
const mbr = (...parts) =>
  bytesWith(
    6 * MIB,
    ...slot(0, 0, 0x0c, 2048, 2048),
    ...slot(0, 1, 0x05, 4096, 8192),
    ...slot(2 * MIB, 0, 0x83, 2048, 2048),
    ...slot(2 * MIB, 1, 0x05, 4096, 4096),
    ...slot(4 * MIB, 0, 0x83, 2048, 9000),
    ...slot(4 * MIB, 1, 0x05, 4096, 4096),
    [MIB, fat],
    ...parts,
  );
const gpt = (sector) =>
  bytesWith(
    2 * MIB,
    [sector, 'EFI PART'],
    [sector + 72, 2],
    [sector + 80, 128],
    [sector + 84, 128],
    [2 * sector + 128, 1],
    [2 * sector + 160, MIB / sector],
    [2 * sector + 168, (2 * MIB) / sector - 1],
    [2 * sector + 184, Buffer.from('data\x1b', 'utf16le')],
    [MIB, noise(MIB)],
  );

describe('a file without a file system of ours', () => {
  it.each([
    ['it is empty', Buffer.alloc(0)],
    ['it is all erased', Buffer.alloc(MIB, 0xff)],
    ['it is all zeros', Buffer.alloc(MIB)],
    ['it starts as UBI does', ubi(ours)],
    ['it starts as UBI does', ubi(buildBytes('yaffs2', dir({ a: file('a') }), { inbandTags: true }))],
    ['this is UBIFS', bytesWith(MIB, [0, 0x06101831], [36, 0x10000], [40, 16], stored)],
    ['this is SquashFS 4.0 with a damaged superblock', squashfs],
    ['this is EROFS', bytesWith(MIB, [1024, 0xe0f5e1e2], [1036, 12], [1060, 256], stored)],
    ['this is FAT', fat],
    ['encrypted with LUKS', bytesWith(MIB, [0, 'LUKS\xba\xbe'])],
    ['likely encrypted', Buffer.concat([noise(100_000), Buffer.alloc(MIB, 0xff)])],
    ['no sign of', Buffer.concat([prose(0x40000), ubi(ours)])],
    [
      'at 0x3e8 it has SquashFS 4.0 with a damaged superblock',
      Buffer.concat([prose(1000), squashfs.subarray(0, 9000)]),
    ],
    ['partitions 1 at 0x100000, 1 MiB, FAT; 5 at 0x300000, 1 MiB; 6 at 0x500000, 4.4 MiB', mbr()],
    ['partitions 2 (data\\x1b) at 0x100000, 1 MiB, likely encrypted', gpt(512)],
    ['partitions 2 (data\\x1b) at 0x100000, 1 MiB, likely encrypted', gpt(4096)],
    ['no sign of', prose(100_000)],
  ])('%#: %s', async (words, bytes) => {
    await expect(openImage(bytes)).rejects.toMatchObject({
      code: 'unrecognized',
      message: expect.stringContaining(words),
    });
  });
});

it.each([
  ['SquashFS', squashfs],
  ['UBI', ubi(prose(9))],
])('finds what follows %s', async (_, foreign) => {
  expect((await inspect(Buffer.concat([foreign, ours]))).info.offset).toBe(foreign.length);
});

it('reads a stored file system when given its offset', async () => {
  expect((await inspect(fat, { offset: 0x10000 })).entries).toMatchObject([{ path: '/a' }]);
});

it("lists a disk's partitions beside its file systems", () => {
  expect(flashfs(['info', '--json', saved(mbr([3 * MIB, ours]))]).json()).toMatchObject({
    offset: 3 * MIB,
    partitions: [
      { number: null, offset: 0, size: MIB, type: 'partition-table' },
      { number: 1, offset: MIB, size: MIB, type: 'fat', content: 'FAT', source: 'mbr' },
      { number: null },
      { number: 5, offset: 3 * MIB, type: 'jffs2' },
      { number: null },
      { number: 6, size: MIB },
    ],
  });
});

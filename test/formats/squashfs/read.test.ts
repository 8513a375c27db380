import { describe, expect, it } from 'vitest';
import { convertImage } from '../../../src/engine/index.js';
import { SUPERBLOCK } from '../../../src/formats/squashfs/layout.js';
import { hammingEcc, linuxEccLayout } from '../../../src/mtd/chip/hamming-layouts.js';
import { PageCodec } from '../../../src/mtd/chip/page-codec.js';
import { openImage } from '../../../src/node/index.js';
import { flashfs } from '../../support/cli.js';
import { flipped, inspect, saved, structuresOf } from '../../support/images.js';
import { PLAIN_SAMPLE, XZ_SAMPLE } from '../../support/squashfs.js';
import { expectEntries, prose } from '../../support/trees.js';

const xz = XZ_SAMPLE.bytes();
const plain = PLAIN_SAMPLE.bytes();
const TREE = XZ_SAMPLE.manifest.entries;
const superblockOf = (bytes) => SUPERBLOCK.read(bytes, 'little');

function patched(bytes, offset, text) {
  const copy = Buffer.from(bytes);
  copy.write(text, offset, 'latin1');
  return copy;
}

async function codesOf(bytes) {
  const image = await openImage(bytes);
  return [...new Set(image.check().flatMap(({ code, severity }) => (severity === 'note' ? [] : code)))];
}

it('is found at any byte of a firmware file, past a stray magic', async () => {
  const firmware = Buffer.concat([Buffer.from('hsqs'), prose(997), xz, prose(100)]);
  const { info, entries, problems } = await inspect(firmware);
  expect(info).toMatchObject({ format: 'squashfs', offset: 1001, size: xz.length, compression: ['xz'] });
  expectEntries(entries, TREE);
  expect(problems).toEqual([]);
});

it('maps and dumps a file, and refuses a change by name', async () => {
  const image = await openImage(plain);
  expect(image.extents('/sparse').map(({ kind }) => kind)).toEqual(['data', 'hole', 'data']);
  expect(image.map().files[0].path).toBe('/sparse');
  const [, block] = await structuresOf(plain, { path: '/sparse' });
  expect(plain.toString('latin1', block.offset, block.offset + 4)).toBe('head');
  const result = flashfs(['mkdir', saved(plain), '/new']);
  expect(result.status).toBe(1);
  expect(result.stderr).toContain('SquashFS does not support editing');
});

describe('in a NAND dump', () => {
  const shape = { pageSize: 512, oobSize: 16 };
  const codec = new PageCodec({ ...shape, ecc: hammingEcc(linuxEccLayout(shape)) });
  const BLOCK = 32 * 528;

  function dumpOf(data, badBlocks = []) {
    const pages = [];
    for (let at = 0; at < data.length; at += 512) {
      while (badBlocks.includes(pages.length / 32)) pages.push(...Array(32).fill(Buffer.alloc(528)));
      const page = Buffer.alloc(528, 0xff);
      data.copy(page, 0, at, at + 512);
      codec.addCodes(page);
      pages.push(page);
    }
    return Buffer.concat(pages);
  }

  it('passes over bad blocks, and corrects a flipped bit', async () => {
    const dump = Buffer.concat([Buffer.alloc(BLOCK, 0xff), flipped(dumpOf(plain, [1, 3]), 2 * BLOCK + 9)]);
    const { info, entries, findings, problems } = await inspect(dump);
    expect(info).toMatchObject({ offset: BLOCK, badBlocks: [1, 3], geometry: shape });
    expectEntries(entries, TREE);
    expect(findings.map(({ code }) => code)).toContain('ecc-corrected');
    expect(problems).toEqual([]);
  });

  it.each(['omap-bch8', 'gpmi'])('is corrected under %s, superblock and all', async (to) => {
    const { bytes } = await convertImage(plain, { to, pageSize: 2048, oobSize: 64 });
    const { entries, findings } = await inspect(flipped(flipped(bytes, 38, 0x03), 2112 + 90));
    expectEntries(entries, TREE);
    expect(findings.at(-1).message).toBe('ECC corrected 3 flipped bits in 2 pages');
    const { errors } = await inspect(Buffer.from(bytes).fill(0x55, 2112 + 90, 2112 + 130));
    expect(errors[0]).toMatchObject({ code: 'ecc-failed', paths: ['/bin/ash', '/bin/busybox'] });
  });

  it('may start inside a page', async () => {
    expectEntries((await inspect(dumpOf(Buffer.concat([prose(700), xz])))).entries, TREE);
  });

  it('reports a page that the ECC cannot correct', async () => {
    expect(await codesOf(flipped(dumpOf(plain), BLOCK + 9, 0x03))).toEqual(['ecc-failed']);
  });
});

describe('damage', () => {
  it('in a block names the file and its bytes, and spares the rest', async () => {
    const [, block] = await structuresOf(xz, { path: '/bin/busybox' });
    const path = saved(flipped(xz, block.offset + 60));
    expect((await inspect(path)).errors).toMatchObject([
      { code: 'bad-data', paths: ['/bin/ash', '/bin/busybox'], ranges: [{ start: 0, end: 16384 }] },
    ]);
    expect(flashfs(['cat', path, '/bin/busybox']).status).toBe(3);
    expect(flashfs(['cat', path, '/etc/hostname']).status).toBe(0);
  });

  it.each([
    ['a cut', xz.subarray(0, 20_000), ['truncated', 'bad-inode']],
    ['the inode table', flipped(xz, superblockOf(xz).inodeTable + 60), ['bad-inode']],
    ['a name with a slash', patched(plain, plain.indexOf('hostname'), '../'), ['bad-directory']],
    ['names out of order', patched(plain, plain.indexOf('hostname'), 'a'), ['bad-directory']],
    ["a directory's index", flipped(plain, plain.indexOf('-long')), ['bad-directory']],
    ['the export table', flipped(plain, superblockOf(plain).exportTable - 8), ['bad-table']],
    ['the xattr table', flipped(plain, superblockOf(plain).xattrTable + 20), ['bad-xattr']],
  ])('from %s is found', async (_, bytes, codes) => {
    expect(await codesOf(bytes)).toEqual(codes);
  });
});

it.each([
  ['this is little-endian SquashFS 3.1', patched(xz, 28, '\x03\0\x01\0')],
  ['this is big-endian SquashFS 2.1', patched(patched(xz, 28, '\0\x02\0\x01'), 0, 'sqsh')],
  ["SquashFS 4.0 with the magic 'shsq'", patched(xz, 0, 'shsq')],
  ["at 0x64 it has a vendor's", Buffer.concat([prose(100), patched(xz, 0, 'hsqt')])],
  ['the unknown compressor 9', patched(xz, 20, '\x09')],
  ["under gzip's number", patched(xz, 20, '\x01')],
])('names a variant: %s', async (words, bytes) => {
  await expect(openImage(bytes)).rejects.toThrow(words);
});

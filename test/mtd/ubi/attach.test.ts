import { describe, expect, it } from 'vitest';
import { encodeEcHeader, encodeVidHeader, plainVidHeader, ubiCrc } from '../../../src/mtd/ubi/headers.js';
import { checkUbi, repairUbi } from '../../../src/mtd/ubi/inspect/check.js';
import { dumpUbi } from '../../../src/mtd/ubi/inspect/dump.js';
import { COMPAT, LAYOUT_VOLUME } from '../../../src/mtd/ubi/layout.js';
import { Ubi } from '../../../src/mtd/ubi/ubi.js';
import { scrubUbi } from '../../../src/mtd/ubi/write/scrub.js';
import {
  attachChanged,
  contentsOf,
  editBytes,
  GEOMETRIES,
  imageOf,
  randomBytes,
} from '../../support/ubi-layer.js';

// Blocks 0 and 1 hold the table, 2 and 3 the kernel, 4 the data, and the others are free.
const { nor } = GEOMETRIES;
const BLOCK = 4096;
const RECORD = 172;
const KERNEL = randomBytes(BLOCK - 128 + 100);
const ecAt = (block) => block * BLOCK;
const vidAt = (block) => block * BLOCK + nor.vidOffset;
const dataAt = (block) => block * BLOCK + nor.dataOffset;
const codesOf = (findings) => findings.map(({ severity, code }) => `${severity} ${code}`);
const flip =
  (bits, ...offsets) =>
  (image) => {
    for (const offset of offsets) image[offset] ^= bits;
  };
const putLeb =
  (block, fields, bytes = Buffer.from('other')) =>
  (image) => {
    image.set(
      encodeVidHeader({ ...plainVidHeader({ volumeId: 1, volumeType: 1, dataPad: 0 }, 0), ...fields }),
      vidAt(block),
    );
    image.set(bytes, dataAt(block));
  };
const put = (offset, bytes) => (image) => image.set(bytes, offset);
const copyOf = (text) => ({ copyFlag: 1, dataSize: text.length, dataCrc: ubiCrc(Buffer.from(text)) });

describe('two PEBs for one LEB', () => {
  it.each([
    ['the newer wins', { sqnum: 5 }, true],
    ['a whole copy wins', { sqnum: 5, ...copyOf('other') }, true],
    ['a torn copy loses', { sqnum: 5, ...copyOf('other bytes') }, false],
  ])('%s, and attaching writes nothing', (_, fields, wins) => {
    const { ubi, medium } = attachChanged(nor, putLeb(9, fields));
    expect(ubi.volume('data').placeOf(0).block).toBe(wins ? 9 : 4);
    expect(codesOf(checkUbi(ubi))).toEqual([wins ? 'note ubi-stale-block' : 'note ubi-torn-block']);
    expect(medium.store.changed).toBe(false);
    ubi.volume('data').unmap(0);
    expect(new Ubi(medium, nor).volume('data').isMapped(0)).toBe(false);
  });
});

describe('damage', () => {
  it.each([
    ['warning ubi-table-copy', flip(1, dataAt(0) + 20)],
    ['warning ubi-table-copy', flip(1, dataAt(1) + 20)],
    ['error ubi-table-lost', flip(1, dataAt(0) + 20, dataAt(1) + RECORD + 20)],
    ['error ubi-header-flip', flip(1, vidAt(2) + 15)],
    ['error ubi-corrupt-block', flip(3, vidAt(4) + 15)],
    ['error ubi-corrupt-block', putLeb(9, { lnum: 4 })],
    ['error ubi-corrupt-block', putLeb(9, { lnum: 2, dataSize: 5 })],
    ['error ubi-leftover', put(ecAt(9), encodeEcHeader(nor, 3, 8))],
    ['error ubi-duplicate-leb', (image) => void image.copy(image, ecAt(9), ecAt(4), ecAt(5))],
    ['error ubi-erase-count', put(ecAt(9), encodeEcHeader(nor, 2 ** 40, 7))],
    ['warning ubi-erase-count', flip(1, ecAt(2) + 15)],
    ['warning ubi-foreign-block', put(ecAt(9), randomBytes(BLOCK))],
  ])('is reported as %s, and repaired (%#)', (code, change) => {
    const { ubi, medium } = attachChanged(nor, change);
    expect(contentsOf(ubi.volume('kernel'))).toEqual(KERNEL);
    expect(codesOf(checkUbi(ubi))).toContain(code);
    if (code.startsWith('error')) expect(() => ubi.startWriting()).toThrow(/fsck --repair/);
    expect(repairUbi(ubi).filter(({ repaired }) => !repaired)).toEqual([]);
    const repaired = new Ubi(medium, nor);
    expect(checkUbi(repaired)).toEqual([]);
    expect(contentsOf(repaired.volume('kernel'))).toEqual(KERNEL);
  });

  it.each([
    ['error ubi-data-crc', flip(1, dataAt(3) + 9)],
    ['error ubi-missing-leb', put(ecAt(2), Buffer.alloc(BLOCK, 0xff))],
    ['error ubi-table-lost', flip(1, dataAt(0) + 20, dataAt(1) + 20)],
    ['error ubi-duplicate-leb', putLeb(9, {})],
    ['error ubi-truncated', (image) => image.subarray(0, dataAt(4) + 100)],
    ['error ubi-internal-volume', putLeb(9, { volumeId: LAYOUT_VOLUME + 9, compat: COMPAT.reject })],
  ])('is reported as %s, and not repaired', (code, change) => {
    const { ubi, medium } = attachChanged(nor, change);
    const findings = repairUbi(ubi);
    expect(codesOf(findings)).toContain(code);
    expect(findings.some(({ repaired }) => repaired) || medium.store.changed).toBe(false);
  });

  it('leaves a volume readable whose record is lost', () => {
    const { ubi } = attachChanged(nor, flip(1, dataAt(0) + 20, dataAt(1) + 20));
    expect(ubi.volumes.map(({ name }) => name)).toEqual(['volume-0', 'data']);
    expect(contentsOf(ubi.volume(0))).toEqual(KERNEL);
  });

  it('is suspected if a bad block holds the newest copy of a LEB', () => {
    const markOfBlock4 = 4 * 8 * 528 + 512 + 5;
    const { ubi } = attachChanged(GEOMETRIES['NAND with sub-pages'], flip(1, markOfBlock4));
    expect(codesOf(checkUbi(ubi))).toEqual(['warning ubi-leb-in-bad-block']);
  });

  it('does not get a new CRC from an edit', () => {
    const { ubi } = attachChanged(nor, flip(1, dataAt(2) + 9));
    expect(() => editBytes(ubi.volume('kernel'), 100, Buffer.from('new'))).toThrow(
      /LEB 0 of volume 'kernel' fails its CRC/,
    );
  });

  it('is reported with its LEB if a page is beyond its ECC', () => {
    const geometry = GEOMETRIES['NAND with sub-pages'];
    const offset = 4 * 8 * 528 + 528;
    const { ubi } = attachChanged(geometry, flip(3, offset + 7));
    contentsOf(ubi.volume('data'));
    expect(ubi.findings(1)).toMatchObject([{ code: 'ubi-unreadable-page', lnum: 0, offset }]);
    expect(ubi.findings(0)).toEqual([]);
  });
});

describe('the first write', () => {
  const endMarker = Buffer.from(encodeEcHeader(nor, 0, 7));
  endMarker.write('EOF', 5);
  endMarker.writeUInt32BE(ubiCrc(endMarker.subarray(0, 60)), 60);

  it.each([
    ['fastmap', putLeb(9, { volumeId: LAYOUT_VOLUME + 1, compat: COMPAT.delete }), 'free'],
    ['stale', putLeb(9, { volumeId: LAYOUT_VOLUME + 9, compat: COMPAT.delete }), 'free'],
    ['stale', putLeb(9, { volumeId: 5 }), 'free'],
    ['erased', put(dataAt(9), Buffer.from('other')), 'free', true],
    ['end-marker', put(ecAt(9), endMarker), 'free'],
    ['preserved', putLeb(9, { volumeId: LAYOUT_VOLUME + 9, compat: COMPAT.preserve }), 'preserved'],
  ])('turns a PEB that is %s (%#)', (before, change, after, lacksHeader?) => {
    const { ubi, medium } = attachChanged(nor, (image) => {
      if (lacksHeader) image.fill(0xff, ecAt(9), dataAt(9));
      change(image);
    });
    expect(ubi.pebs[9].state).toBe(before);
    ubi.volume('data').write(1, 0, randomBytes(8));
    expect(new Ubi(medium, nor).pebs[9].state).toBe(after);
  });

  it('is forbidden by an internal volume that only allows reading', () => {
    const { ubi } = attachChanged(nor, putLeb(9, { volumeId: LAYOUT_VOLUME + 9, compat: COMPAT.readOnly }));
    expect(() => ubi.volume('data').unmap(0)).toThrow(/other drivers may not write/);
  });
});

it('scrubs all that no live LEB holds', () => {
  const secret = Buffer.from('a secret');
  const { ubi, medium } = attachChanged(nor, (image) => {
    putLeb(9, { volumeId: 5 }, secret)(image);
    image.set(secret, dataAt(10));
    image.fill(0, ecAt(11), ecAt(12)).set(secret, dataAt(11));
  });
  expect(scrubUbi(ubi)).toBe(3);
  expect(imageOf(medium).includes(secret)).toBe(false);
  expect(contentsOf(new Ubi(medium, nor).volume('kernel'))).toEqual(KERNEL);
});

it('dumps headers and records', () => {
  const { ubi } = attachChanged(nor, flip(1, dataAt(0) + RECORD));
  expect([...dumpUbi(ubi, 0)]).toMatchObject([
    { kind: 'ec-header', offset: 0, fields: { imageSeq: 7 } },
    { kind: 'vid-header', offset: 64, fields: { volumeId: LAYOUT_VOLUME } },
    { kind: 'volume-record', offset: 128, live: true, names: { name: 'kernel' } },
    { kind: 'volume-record', offset: 128 + RECORD, state: 'damaged', checksums: { crc: false } },
  ]);
});

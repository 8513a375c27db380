import { describe, expect, it } from 'vitest';
import { attachDevice } from '../../../src/mtd/chip/device.js';
import { DeviceViolation, Faults } from '../../../src/mtd/chip/faults.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { encodeEcHeader } from '../../../src/mtd/ubi/headers.js';
import { checkUbi } from '../../../src/mtd/ubi/inspect/check.js';
import { Ubi } from '../../../src/mtd/ubi/ubi.js';
import * as operations from '../../../src/mtd/ubi/write/volume-operations.js';
import {
  contentsOf,
  formatted,
  GEOMETRIES,
  imageOf,
  mediumOf,
  nand,
  randomBytes,
} from '../../support/ubi-layer.js';

const { nor } = GEOMETRIES;
const NOR_LEB = 4096 - 128;
const withOob = GEOMETRIES['NAND with sub-pages'];
const PAGE = randomBytes(512);

describe.each([
  ['a volume', () => new Ubi(formatted(withOob, 16), withOob).volume('data')],
  [
    'a bare image',
    () =>
      attachDevice(mediumOf(Buffer.alloc(0)), { kind: 'leb', lebSize: 3584, writeSize: 512, lebCount: 4 }),
  ],
])('%s', (_, open) => {
  it('takes only whole pages, in order', () => {
    const device = open();
    device.write(2, 512, PAGE);
    expect(() => device.write(2, 0, PAGE)).toThrow(DeviceViolation);
    expect(() => device.write(2, 1024, PAGE.subarray(1))).toThrow(DeviceViolation);
    expect(() => device.write(4, 0, PAGE)).toThrow(DeviceViolation);
    expect(Buffer.from(device.read(2, 512, 512))).toEqual(PAGE);
    device.unmap(2);
    expect([device.isMapped(2), device.read(2, 512, 1)[0]]).toEqual([false, 0xff]);
    device.change(2, PAGE);
    device.write(2, 512, PAGE);
    expect(Buffer.from(device.read(2, 0, 1024))).toEqual(Buffer.concat([PAGE, PAGE]));
  });
});

describe('wear', () => {
  const churn = (wearThreshold) => {
    const medium = formatted(nor, 12);
    const volume = new Ubi(medium, nor, { wearThreshold }).volume('data');
    for (let step = 0; step < 300; step++) volume.change(1, PAGE);
    const counts = new Ubi(medium, nor).pebs.map(({ eraseCount }) => eraseCount);
    expect(counts).toEqual(counts.map((_, block) => medium.eraseCounts[block] ?? 0));
    return Math.max(...counts) - Math.min(...counts);
  };

  it('is counted on flash, and levelled at the threshold', () => {
    expect(churn(undefined)).toBeGreaterThan(40);
    expect(churn(5)).toBeLessThanOrEqual(2 * 5);
  });

  it('spares the 15 least worn of 62 free blocks, as Linux does', () => {
    const medium = formatted(nor, 5 + 62);
    const volume = new Ubi(medium, nor).volume('data');
    for (let step = 0; step < 300; step++) volume.change(0, PAGE);
    const unworn = volume.ubi.pebs.filter(({ state, eraseCount }) => state === 'free' && eraseCount === 0);
    expect(unworn).toHaveLength(15);
  });

  it('does not move a LEB that cannot be read', () => {
    const medium = formatted(withOob, 12);
    const volume = new Ubi(medium, withOob, { wearThreshold: 2 }).volume('data');
    for (const bit of [0, 1]) medium.flipBit(volume.imageOffset(0, 7), bit);
    for (let step = 0; step < 60; step++) volume.change(1, PAGE);
    expect(volume.placeOf(0)).toEqual({ block: 4, eraseCount: 0 });
    expect(volume.ubi.volume('kernel').placeOf(0).eraseCount).toBeGreaterThan(0);
  });
});

describe('NAND', () => {
  it('moves a LEB off a failing block, and marks that bad', () => {
    const medium = formatted(withOob, 16);
    medium.faults = new Faults({ fails: (_, block) => block === 4 });
    new Ubi(medium, withOob).volume('data').write(0, 512, PAGE);
    const ubi = new Ubi(medium, withOob);
    expect(ubi.io.flash.badBlocks()).toEqual([4]);
    expect(contentsOf(ubi.volume('data')).subarray(0, 1024)).toEqual(Buffer.concat([PAGE, PAGE]));
  });

  it.each(['bch4', 'omap-bch8', 'gpmi'])('adds a VID header to a sub-page under %s, with no erase', (ecc) => {
    const geometry = nand(2048, 4, ecc, 512);
    const medium = formatted(geometry, 12);
    new Ubi(medium, geometry).volume('data').write(1, 0, randomBytes(2048));
    const ubi = new Ubi(medium, geometry);
    const faults = [];
    ubi.io.peekHeaders(ubi.volume('data').placeOf(1).block, (...fault) => faults.push(fault));
    expect([faults, medium.eraseCounts]).toEqual([[], []]);
  });

  it('leaves erased pages at the end of a LEB unwritten', () => {
    const ubi = new Ubi(formatted(withOob, 16), withOob);
    ubi.volume('data').change(0, Buffer.concat([PAGE, Buffer.alloc(1024, 0xff)]));
    expect(ubi.io.flash.nextPage(ubi.volume('data').placeOf(0).block)).toBe(2);
  });
});

describe('space', () => {
  it('is refused beyond the reserves, with nothing written', () => {
    const medium = mediumOf(imageOf(formatted(withOob, 13)));
    const ubi = new Ubi(medium, withOob, { mayGrow: true });
    const [kernel, data] = ubi.volumes;
    expect(ubi.space()).toMatchObject({ total: 13, unusable: 0, needed: 10, badReserve: 1, available: 2 });
    expect(() => operations.createVolume(ubi, { name: 'x', size: 2 * 3584 + 1 })).toThrow(
      /3 more LEBs.* 2 to spare/,
    );
    expect(() => operations.resizeVolume(ubi, data, 7 * 3584)).toThrow(/to spare/);
    expect(() => operations.resizeVolume(ubi, kernel, 1)).toThrow(/cannot be made smaller/);
    expect(() => operations.updateVolume(ubi, kernel, memorySource(randomBytes(9000)))).toThrow(/do not fit/);
    expect(() => operations.renameVolume(ubi, kernel, 'data')).toThrow(/already a volume/);
    expect(() => kernel.change(0, PAGE)).toThrow(/is static/);
    expect(() => formatted(withOob, 10)).toThrow(/need 11 erase blocks/);
    expect(medium.store.changed).toBe(false);
  });

  it('goes to the autoresize volume only as far as that is written, and never that of a fastmap', () => {
    const medium = formatted(nor, 20, { autoresize: true });
    const volume = new Ubi(medium, nor).volume('data');
    expect([volume.record.reservedLebs, volume.lebCount, volume.mostLebs]).toEqual([4, 14, 10]);
    volume.write(6, 0, PAGE);
    expect(() => volume.write(10, 0, PAGE)).toThrow(/is full/);
    expect(new Ubi(medium, nor).volume('data')).toMatchObject({
      autoresize: true,
      record: { reservedLebs: 7 },
    });
  });

  it('keeps back bad blocks for the whole chip', () => {
    const ubi = new Ubi(formatted(withOob, 70), withOob);
    expect(ubi.space().badReserve).toBe(3);
    ubi.setFileSize(1024 * 8 * 528);
    expect(ubi.space().badReserve).toBe(20);
  });

  it('keeps the end markers of OpenWrt behind all data', () => {
    const marker = Buffer.alloc(4096, 0xff);
    marker.set(encodeEcHeader(nor, 0, 7, 'EOF'));
    const markers = Array(6).fill(marker);
    const medium = mediumOf(
      Buffer.concat([imageOf(formatted(nor, undefined, { autoresize: true })), ...markers]),
    );
    const volume = new Ubi(medium, nor, { mayGrow: true }).volume('data');
    expect(volume.growTo(20)).toBe(true);
    for (let lnum = 1; lnum < 20; lnum++) volume.write(lnum, 0, PAGE);
    const after = new Ubi(medium, nor);
    expect(after.pebs.map(({ state }) => state).join(' ')).toMatch(/^((live|free) ){24,}(end-marker ?){6}$/);
    expect(checkUbi(after)).toMatchObject([{ code: 'ubi-short', severity: 'note' }]);
    const markedEarly = Buffer.concat([marker, imageOf(formatted(nor, 16))]);
    expect(checkUbi(new Ubi(mediumOf(markedEarly), nor))).toMatchObject([{ code: 'ubi-end-marker' }]);
  });

  it('tells an edited short image from a dump that is cut short', () => {
    const findingsAfterEdit = (blocks, length?) => {
      const medium = formatted(nor, blocks);
      new Ubi(medium, nor, { mayGrow: true }).volume('data').write(1, 0, PAGE);
      const ubi = new Ubi(mediumOf(imageOf(medium).subarray(0, length)), nor);
      return checkUbi(ubi).map(({ severity, code }) => `${severity} ${code}`);
    };
    expect(findingsAfterEdit(undefined)).toEqual(['note ubi-short']);
    expect(findingsAfterEdit(11, 8 * 4096)).toEqual(['error ubi-short']);
    expect(findingsAfterEdit(13, 12 * 4096 + 100)).toEqual(['error ubi-truncated']);
  });

  it('grows with a short image, if that is allowed', () => {
    const medium = formatted(nor, undefined, { autoresize: true });
    expect(() => new Ubi(medium, nor).volume('data').write(1, 0, PAGE)).toThrow(/all 5 erase blocks/);
    const volume = new Ubi(medium, nor, { mayGrow: true }).volume('data');
    expect(volume.growTo(50)).toBe(true);
    volume.write(49, 0, PAGE);
    expect(medium.store.size).toBe(6 * 4096);
    expect(checkUbi(new Ubi(medium, nor))).toMatchObject([{ code: 'ubi-short', severity: 'note' }]);
  });

  it('is still open in a short image after a volume was removed', () => {
    const medium = formatted(nor);
    const attach = () => new Ubi(medium, nor, { mayGrow: true });
    const first = attach();
    operations.updateVolume(first, first.volume('data'), memorySource(randomBytes(4 * NOR_LEB)));
    operations.removeVolume(first, first.volume('data'));
    const second = attach();
    expect(operations.createVolume(second, { name: 'data', size: 20 * NOR_LEB }).lebCount).toBe(20);
    expect(contentsOf(attach().volume('kernel'))).toEqual(randomBytes(NOR_LEB + 100));
  });
});

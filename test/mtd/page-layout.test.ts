import { describe, expect, it } from 'vitest';
import { candidateImages, candidateLayouts, PagedImage } from '../../src/mtd/chip/candidates.js';
import {
  eccLayoutAt,
  hammingEcc,
  linuxEccLayout,
  smartMediaOrder,
} from '../../src/mtd/chip/hamming-layouts.js';
import { NandFlash } from '../../src/mtd/chip/nand.js';
import { OobSample } from '../../src/mtd/chip/oob-sample.js';
import { Medium } from '../../src/mtd/store/medium.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { noise } from '../support/trees.js';

const SMALL = { pageSize: 512, oobSize: 16 };
const LARGE = { pageSize: 2048, oobSize: 64 };
const range = (start, end) => ({ start, end });
const hex = (bytes) => Buffer.from(bytes).toString('hex');

function chipWith(layout, blocks = 2) {
  const size = (layout.pageSize + layout.oobSize) * 4 * blocks;
  const medium = new Medium(new Overlay(memorySource(Buffer.alloc(size, 0xff))));
  return new NandFlash(medium, { ...layout, pagesPerBlock: 4 });
}

describe('a page layout', () => {
  const plain = { ...SMALL, ecc: hammingEcc(linuxEccLayout(SMALL)), badMark: 5 };
  // Each half of the data is followed by half of the OOB.
  const interleaved = { ...plain, data: [range(0, 256), range(264, 520)] };

  it('hides the codes from a file system, and lets it write none', () => {
    const flash = chipWith(plain);
    flash.programPage(0, noise(512), Buffer.from('ffffffffffffffff0102', 'hex'));
    expect(hex(flash.readPage(0).oob)).toBe('ffffffffffffffff0102ffffffffffff');
    expect(flash.readPage(0).countWrittenOob()).toBeGreaterThan(2);
    expect(() => flash.programOob(1, Uint8Array.of(0))).toThrow(/byte 0 of the OOB is not free/);
  });

  it('shows only the bytes that it names as free', () => {
    const flash = chipWith({ ...SMALL, free: [range(8, 10)] });
    flash.medium.store.fill(512, 16, 0);
    expect(hex(flash.readOob(0))).toBe('ffffffffffffffff0000ffffffffffff');
  });

  it('stores the same bytes in another order if it is interleaved', () => {
    const data = noise(1024);
    const [expected, stored] = [plain, interleaved].map((layout) => {
      const flash = chipWith(layout);
      flash.programOob(0, Buffer.from('ffffffffffffffff0102', 'hex'));
      flash.program(0, data);
      return flash.medium.store.read(0, 528);
    });
    const pieces = [range(0, 256), range(512, 520), range(256, 512), range(520, 528)];
    expect(hex(stored)).toBe(pieces.map(({ start, end }) => hex(expected.subarray(start, end))).join(''));
  });

  it('corrects and marks interleaved pages', () => {
    const flash = chipWith(interleaved);
    const data = noise(1024);
    flash.program(0, data);
    flash.medium.flipBit(528 + 300, 2);
    const faults = [];
    expect(hex(flash.peek(100, 900, (...fault) => faults.push(fault)))).toBe(hex(data.subarray(100, 1000)));
    expect(faults).toEqual([[512, 'corrected', 1]]);
    expect(flash.imageOffset(512 + 292)).toBe(528 + 300);
    flash.markBad(1);
    expect(flash.medium.store.read(4 * 528 + 256 + 5, 1)[0]).toBe(0);
    expect(new NandFlash(flash.medium, flash.geometry).badBlocks()).toEqual([1]);
  });

  it('lets a code cover data and OOB bytes together', () => {
    const ecc = {
      engine: 'hamming',
      steps: [{ covers: [range(0, 248), range(520, 528)], code: [range(0, 3)] }],
    };
    const flash = chipWith({ ...SMALL, ecc });
    flash.programPage(0, noise(512), Buffer.from('ffffffffffffffff0102', 'hex'));
    flash.medium.flipBit(521, 7);
    const page = flash.readPage(0);
    expect([page.state, page.oob[9]]).toEqual(['corrected', 2]);
  });
});

describe('a pass over pages', () => {
  it('reuses its buffers, and reads past the end of the image as erased', () => {
    const bytes = noise(528 * 1000 + 10);
    const seen = new Set();
    const firstBytes = [];
    let last;
    new PagedImage(memorySource(bytes), SMALL).forEachPage(
      (page) => {
        seen.add(page.data.buffer);
        firstBytes.push(page.data[0]);
        last = hex(page.data.subarray(8, 12));
      },
      0,
      1001,
    );
    expect(seen.size).toBe(1);
    expect(firstBytes).toEqual(Array.from({ length: 1001 }, (_, page) => bytes[page * 528]));
    expect(last).toBe(`${hex(bytes.subarray(-2))}ffff`);
  });
});

describe('detection', () => {
  function detect(layout, claims, oobOf = () => undefined) {
    const flash = chipWith(layout, 4);
    const data = noise(16 * layout.pageSize);
    for (let page = 0; page < 16; page++)
      flash.programPage(
        page,
        data.subarray(page * layout.pageSize, (page + 1) * layout.pageSize),
        oobOf(page),
      );
    const shape = { pageSize: layout.pageSize, oobSize: layout.oobSize };
    const sample = new OobSample(shape, 8);
    new PagedImage(flash.medium.store, shape).forEachPage((page) => sample.add(page));
    return sample.detect(claims);
  }

  it('offers each layout at the start of the file, and in step with a known page', () => {
    const layouts = candidateLayouts(LARGE);
    const images = [...candidateImages(memorySource(noise(9000)), layouts, () => [2112, 2200])];
    expect(images.map(({ phase }) => phase)).toEqual([0, 88]);
  });

  it('tells the two byte orders of the code apart', () => {
    for (const place of [linuxEccLayout(SMALL), smartMediaOrder(linuxEccLayout(SMALL))]) {
      const layout = { ...SMALL, ecc: hammingEcc(place) };
      expect(detect(layout, { bytes: [] })).toEqual({ ...layout, badMark: 5, foreignOob: false });
    }
  });

  it('finds a code that lies over the bad-block mark', () => {
    const layout = { ...LARGE, ecc: hammingEcc(eccLayoutAt(LARGE, 0)) };
    const found = detect(layout, { bytes: [30, 31], eccPlace: 'nearby' });
    expect(found).toEqual({ ...layout, badMark: undefined, foreignOob: false });
  });

  it('reports written bytes that are neither claimed nor a known code', () => {
    const oobOf = (page) => Uint8Array.of(0xff, 0xff, page);
    expect(detect(LARGE, { bytes: [] }, oobOf).foreignOob).toBe(true);
    expect(detect(LARGE, { bytes: [2] }, oobOf).foreignOob).toBe(false);
  });
});

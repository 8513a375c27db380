import { closeSync, mkdtempSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { PagedImage } from '../../../src/mtd/chip/candidates.js';
import { layoutToWrite } from '../../../src/mtd/chip/ecc-choice.js';
import { NandFlash } from '../../../src/mtd/chip/nand.js';
import { PageCodec } from '../../../src/mtd/chip/page-codec.js';
import { Partition } from '../../../src/mtd/partition/partition.js';
import { memorySource, sliceSource } from '../../../src/mtd/store/source.js';
import { FileSource } from '../../../src/node/image/file-source.js';
import { noise } from '../../support/trees.js';
import { chipWith, LARGE, PAGES_PER_BLOCK } from './rig.js';

const STRIDE = 2112;
const PAGES = 2 * PAGES_PER_BLOCK;
const DATA = Buffer.from(noise(PAGES * 2048));
const cleanups = [];

afterEach(() => {
  vi.restoreAllMocks();
  for (const cleanup of cleanups.splice(0)) cleanup();
});

function fileWith(bytes) {
  const folder = mkdtempSync(join(tmpdir(), 'flashfs-test-'));
  writeFileSync(join(folder, 'dump'), bytes);
  const fd = openSync(join(folder, 'dump'), 'r');
  cleanups.push(() => {
    closeSync(fd);
    rmSync(folder, { recursive: true });
  });
  return new FileSource(fd, 'dump');
}

/** Reads everything, and gives the state of each page that is not clean. */
function faultsOf(flash) {
  const faults = {};
  const data = flash.read(0, flash.blockCount * flash.eraseSize, (offset, state) => {
    faults[offset / 2048] = state;
  });
  return { faults, isRight: DATA.subarray(-data.length).equals(data) };
}

describe.each(['hamming', 'bch8', 'gpmi'])('pages that were found clean, with %s', (scheme) => {
  const layout = layoutToWrite(scheme, LARGE);
  const flashOn = (source, other = layout) =>
    new NandFlash(new Partition(source).medium, { ...other, pagesPerBlock: PAGES_PER_BLOCK });
  const dump = () => {
    const flash = chipWith(layout);
    flash.program(0, DATA);
    return Buffer.from(flash.medium.read(0, PAGES * STRIDE));
  };

  it('are checked once, through however many views of the file', () => {
    const file = fileWith(dump());
    const correct = vi.spyOn(PageCodec.prototype, 'correct');
    // The Hamming kernel takes clean pages in runs.
    const singly = scheme === 'hamming' ? 0 : PAGES;
    new PagedImage(file, layout).dataView().read(0, DATA.length);
    expect(correct).toHaveBeenCalledTimes(singly);
    expect(faultsOf(flashOn(file))).toEqual({ faults: {}, isRight: true });
    expect(correct).toHaveBeenCalledTimes(singly);
  });

  it('show a flip that is injected after a first read', () => {
    const flash = flashOn(fileWith(dump()));
    expect(faultsOf(flash).faults).toEqual({});
    flash.medium.flipBit(3 * STRIDE + 100, 2);
    expect(faultsOf(flash)).toEqual({ faults: { 3: 'corrected' }, isRight: true });
    flash.medium.store.fill(3 * STRIDE + 200, 40, 0x5a);
    flash.medium.flipBit(3 * STRIDE + 600, 2);
    flash.medium.flipBit(3 * STRIDE + 601, 2);
    expect(faultsOf(flash).faults).toEqual({ 3: 'uncorrectable' });
  });

  it('show a flip in a page that was erased and programmed again', () => {
    const flash = flashOn(fileWith(dump()));
    faultsOf(flash);
    flash.erase(0);
    flash.program(0, DATA.subarray(0, flash.eraseSize));
    expect(faultsOf(flash).faults).toEqual({});
    flash.medium.flipBit(100, 0);
    expect(faultsOf(flash)).toEqual({ faults: { 0: 'corrected' }, isRight: true });
  });

  it('do not stand for a page with a flip, at any offset of a view', () => {
    const bytes = dump();
    bytes[9 * STRIDE + 100] ^= 1;
    const file = fileWith(bytes);
    for (let pass = 0; pass < 2; pass++) {
      expect(faultsOf(flashOn(file))).toEqual({ faults: { 9: 'corrected' }, isRight: true });
      const secondBlock = flashOn(sliceSource(file, PAGES_PER_BLOCK * STRIDE));
      expect(faultsOf(secondBlock)).toEqual({ faults: { 1: 'corrected' }, isRight: true });
    }
  });

  it('do not stand for another code or another phase', () => {
    const file = fileWith(dump());
    faultsOf(flashOn(file));
    const unmarked = (other) => ({ ...other, ignoresMarks: true });
    const otherCode = flashOn(file, unmarked(layoutToWrite('omap-bch8', LARGE)));
    expect(Object.keys(faultsOf(otherCode).faults)).toHaveLength(PAGES);
    const shifted = flashOn(sliceSource(file, 7, PAGES_PER_BLOCK * STRIDE), unmarked(layout));
    expect(Object.keys(faultsOf(shifted).faults)).toHaveLength(PAGES_PER_BLOCK);
  });

  it("are not remembered for a caller's bytes, which may change", () => {
    const bytes = dump();
    const flash = flashOn(memorySource(bytes));
    faultsOf(flash);
    bytes[100] ^= 1;
    expect(faultsOf(flash)).toEqual({ faults: { 0: 'corrected' }, isRight: true });
  });
});

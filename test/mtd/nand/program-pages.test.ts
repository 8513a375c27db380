import { describe, expect, it } from 'vitest';
import { DeviceViolation, Faults, PowerCut } from '../../../src/mtd/chip/faults.js';
import { NandFlash } from '../../../src/mtd/chip/nand.js';
import { freeOffsets } from '../../../src/mtd/chip/page-layout.js';
import { schemeNamed } from '../../../src/mtd/chip/schemes/table.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { noise } from '../../support/trees.js';
import { hex, LARGE, PAGES_PER_BLOCK } from './rig.js';

const BLOCK_BYTES = (LARGE.pageSize + LARGE.oobSize) * PAGES_PER_BLOCK;
const BLOCKS = 2;
const DATA = noise(LARGE.pageSize * PAGES_PER_BLOCK * BLOCKS);
/** Each is a first page and a count. They get longer and shorter, leave out pages, and reach the chip's end. */
const RUNS = [
  [0, 1],
  [1, 4],
  [6, 2],
  [PAGES_PER_BLOCK + 1, PAGES_PER_BLOCK - 1],
];

/** An erased chip, whose image holds only its first `storedBlocks` and grows as it is written. */
function blankChip(scheme, storedBlocks) {
  const image = new Overlay(memorySource(Buffer.alloc(storedBlocks * BLOCK_BYTES, 0xff)));
  const geometry = { ...schemeNamed(scheme, LARGE), pagesPerBlock: PAGES_PER_BLOCK };
  const flash = new NandFlash(new Medium(image), geometry);
  flash.cutAt(flash.storedSize, BLOCKS);
  return flash;
}

/** One page's data stays erased, and so does every other OOB, where what an earlier run left behind would show. */
function fillPage(flash, number, { data, oob }) {
  if (number === 3) data.fill(0xff);
  else data.set(DATA.subarray(number * data.length, (number + 1) * data.length));
  if (number % 2 === 1) for (const offset of freeOffsets(flash.geometry)) oob[offset] = number + offset;
}

function programRun(flash, first, count) {
  flash.programPages(first, count, (page, position) => fillPage(flash, first + position, page));
}

function programSingly(flash, first, count) {
  for (let number = first; number < first + count; number++) {
    const page = { data: Buffer.alloc(LARGE.pageSize), oob: Buffer.alloc(LARGE.oobSize, 0xff) };
    fillPage(flash, number, page);
    flash.programPage(number, page.data, page.oob);
  }
}

const imageOf = ({ medium: { store } }) => hex(store.read(0, store.size));

describe.each([
  ['an image that grows', 0],
  ['an image that ends after one block', 1],
  ['a whole blank dump', BLOCKS],
])('programPages in %s', (_, storedBlocks) => {
  it.each(['hamming', 'bch8', 'omap-bch8', 'broadcom-bch4', 'gpmi-6', 'qualcomm-rs'])(
    'stores what programPage does, with %s',
    (scheme) => {
      const together = blankChip(scheme, storedBlocks);
      const singly = blankChip(scheme, storedBlocks);
      for (const [first, count] of RUNS) {
        programRun(together, first, count);
        programSingly(singly, first, count);
        expect(imageOf(together)).toBe(imageOf(singly));
        expect([together.nextPage(0), together.nextPage(1)]).toEqual([
          singly.nextPage(0),
          singly.nextPage(1),
        ]);
      }
      expect(together.readPage(1).state).toBe('clean');
    },
  );

  it('is torn by a power cut at the same page', () => {
    const [together, singly] = [programRun, programSingly].map((program) => {
      const flash = blankChip('hamming', storedBlocks);
      flash.medium.faults = new Faults({ cutAt: 2, seed: 1 });
      expect(() => program(flash, 0, 4)).toThrow(PowerCut);
      return imageOf(flash);
    });
    expect(together).toBe(singly);
  });

  it('refuses what programPage refuses, and writes nothing', () => {
    const flash = blankChip('hamming', storedBlocks);
    programRun(flash, 1, 2);
    flash.treatAsBad(1);
    const before = imageOf(flash);
    for (const first of [0, 2, PAGES_PER_BLOCK, BLOCKS * PAGES_PER_BLOCK]) {
      expect(() => programSingly(flash, first, 2)).toThrow(DeviceViolation);
      expect(() => programRun(flash, first, 2)).toThrow(DeviceViolation);
    }
    const overEcc = ({ oob }) => oob.fill(0);
    expect(() => flash.programPages(3, 2, overEcc)).toThrow('of the OOB is not free');
    expect(imageOf(flash)).toBe(before);
  });
});

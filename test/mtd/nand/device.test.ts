import { describe, expect, it } from 'vitest';
import { Faults, PowerCut } from '../../../src/mtd/chip/faults.js';
import { freeOffsets } from '../../../src/mtd/chip/page-layout.js';
import { schemeNamed } from '../../../src/mtd/chip/schemes/table.js';
import { noise } from '../../support/trees.js';
import { chipWith, hex, LARGE, PAGES_PER_BLOCK, reopened } from './rig.js';

const STRIDE = 2112;
const LAST = PAGES_PER_BLOCK - 1;
const MARKER = Buffer.from('8519032008000000', 'hex');
const SCHEMES = ['hamming', 'bch8', 'omap-bch8', 'atmel-4', 'broadcom-bch4', 'gpmi-6', 'qualcomm-bch4'];
const chipOf = (scheme) => chipWith(schemeNamed(scheme, LARGE));

function oobWith(flash, bytes) {
  const oob = Buffer.alloc(64, 0xff);
  for (const [index, offset] of freeOffsets(flash.geometry).entries()) oob[offset] = bytes[index] ?? 0xff;
  return oob;
}

describe.each(SCHEMES)('NAND with %s', (scheme) => {
  it('leaves a page with only a clean marker clean, and free to be programmed', () => {
    const flash = chipOf(scheme);
    const oob = oobWith(flash, MARKER);
    flash.programOob(0, oob);
    expect([flash.readPage(0).state, reopened(flash).nextPage(0)]).toEqual(['clean', 0]);
    flash.medium.flipBit(100, 3);
    const page = flash.readPage(0);
    expect([page.state, page.data.every((byte) => byte === 0xff), hex(page.oob)]).toEqual([
      'corrected',
      true,
      hex(oob),
    ]);
    flash.medium.flipBit(100, 3);
    flash.program(0, noise(2048));
    expect([flash.readPage(0).state, hex(flash.readOob(0))]).toEqual(['clean', hex(oob)]);
  });

  it('never calls a torn page uncorrectable, nor mends it wrongly', () => {
    const data = noise(2048);
    const states = new Set();
    for (let seed = 0; seed < 40; seed++) {
      const flash = chipOf(scheme);
      flash.medium.faults = new Faults({ cutAt: 0, seed });
      expect(() => flash.program(0, data)).toThrow(PowerCut);
      const page = flash.readPage(0);
      states.add(page.state);
      if (page.state !== 'unfinished')
        expect(page.data.every((byte, at) => byte === data[at] || byte === 0xff)).toBe(true);
    }
    expect(states).toContain('unfinished');
    expect(states).not.toContain('uncorrectable');
  });

  it.each([0, 1, LAST])('finds a bad-block mark on page %i, of an erased block or a written one', (page) => {
    const flash = chipOf(scheme);
    flash.program(0, noise(2048 * PAGES_PER_BLOCK));
    for (const block of [0, 1])
      flash.medium.store.fill((block * PAGES_PER_BLOCK + page) * STRIDE + 2048, 1, 0);
    // Where a weak code covers the mark, marking a written page cannot be told from damage to it.
    const isLikeDamage = page === LAST && ['broadcom-bch4', 'gpmi-6'].includes(scheme);
    expect(reopened(flash).badBlocks()).toEqual(isLikeDamage ? [1] : [0, 1]);
  });

  it('does not take a flipped bit or padding on the last page for a mark', () => {
    const flash = chipOf(scheme);
    flash.program(0, noise(2048 * (PAGES_PER_BLOCK + 1)));
    flash.medium.flipBit(LAST * STRIDE + 2048, 0);
    flash.medium.store.fill((PAGES_PER_BLOCK + LAST) * STRIDE, STRIDE, 0);
    expect(reopened(flash).badBlocks()).toEqual([]);
  });

  it('finds its own marks again', () => {
    const flash = chipOf(scheme);
    flash.program(0, noise(2048));
    flash.markBad(0);
    expect(reopened(flash).badBlocks()).toEqual([0]);
  });
});

describe('a code that covers OOB bytes', () => {
  it.each(['broadcom-bch4', 'qualcomm-bch4'])(
    'corrects the free bytes of %s on every way to read them',
    (scheme) => {
      const flash = chipOf(scheme);
      const oob = oobWith(flash, noise(16));
      flash.programPage(0, noise(2048), oob);
      flash.medium.flipBit(scheme === 'qualcomm-bch4' ? 2090 : 2050, 5);
      const seen = [flash.readOob(0), flash.peekRawPage(0).oob, flash.readPage(0).oob].map(hex);
      flash.forEachPage(0, 'raw', (page, index) => index === 0 && seen.push(hex(page.oob)));
      expect(seen).toEqual(Array(4).fill(hex(oob)));
      expect(flash.readPage(0).correction).toEqual({ state: 'corrected', correctedBits: 1, worstStep: 1 });
      expect(() => flash.programOob(0, oobWith(flash, Buffer.alloc(1)))).toThrow(/the ECC covers both/);
    },
  );

  it.each(['broadcom-bch4', 'gpmi'])('keeps a flipped bit from marking a block of %s bad', (scheme) => {
    const flash = chipOf(scheme);
    flash.program(0, noise(2048));
    for (const page of [0, PAGES_PER_BLOCK]) flash.medium.flipBit(page * STRIDE + 2048, 6);
    expect(reopened(flash).badBlocks()).toEqual([]);
  });
});

it.each([
  ['omap-bch8', 8],
  ['qualcomm-rs', 4],
])('takes an erased page of %s with %i flips for blank, and no more', (scheme, t) => {
  const flash = chipOf(scheme);
  for (let flip = 0; flip < t; flip++) flash.medium.flipBit(flip, flip);
  expect([flash.readRawPage(0).isBlank(), flash.readPage(0).correction.correctedBits]).toEqual([true, t]);
  flash.medium.flipBit(20, 0);
  expect([flash.readRawPage(0).isBlank(), flash.readPage(0).state]).toEqual([false, 'unfinished']);
});

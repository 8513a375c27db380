import { bitMask } from '../../../src/codecs/ecc/bch-divider.js';
import { NandFlash } from '../../../src/mtd/chip/nand.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { memorySource } from '../../../src/mtd/store/source.js';

export const LARGE = { pageSize: 2048, oobSize: 64 };
export const PAGES_PER_BLOCK = 8;
export const hex = (bytes) => Buffer.from(bytes).toString('hex');

export function chipWith(layout, blocks = 2) {
  const size = (layout.pageSize + layout.oobSize) * PAGES_PER_BLOCK * blocks;
  const medium = new Medium(new Overlay(memorySource(Buffer.alloc(size, 0xff))));
  return new NandFlash(medium, { ...layout, pagesPerBlock: PAGES_PER_BLOCK });
}

/** The same cells, with nothing remembered about them. */
export const reopened = (flash) => new NandFlash(flash.medium, flash.geometry);

/** The bits of a step's message and code in the stored page, without padding, as `[byte, mask]`. */
export function codewordBits({ ecc, bitOrder = 'msb' }, step) {
  const bitsOf = (ranges) =>
    ranges.flatMap(({ start, end }) => Array.from({ length: 8 * (end - start) }, (_, n) => 8 * start + n));
  const code = bitsOf(step.code).slice(0, ecc.engine === 'bch' ? ecc.m * ecc.t : undefined);
  return [...bitsOf(step.covers), ...code].map((bit) => [bit >> 3, bitMask(bit, bitOrder)]);
}

export function flipSome(stored, bits, count, random) {
  const chosen = new Set();
  while (chosen.size < count) chosen.add(random.pick(bits));
  for (const [byte, mask] of chosen) stored[byte] ^= mask;
}

/** The irregular page of a controller that is in no table. */
export const IRREGULAR = {
  pageSize: 2048,
  oobSize: 64,
  data: '0+1040, 1054+994, 2050+14',
  free: '2078+34',
  badMark: '2048+2',
  ecc: {
    type: 'bch',
    m: 14,
    t: 8,
    polynomial: '0x402b',
    mask: 'erased',
    steps: [
      { covers: '0+1040', code: '1040+14' },
      { covers: '1054+994, 2050+14', code: '2064+14' },
    ],
  },
};

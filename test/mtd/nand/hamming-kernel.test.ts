import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { HammingKernel } from '../../../src/mtd/chip/ecc/hamming-kernel.js';
import { hammingCode } from '../../../src/mtd/chip/hamming.js';
import { hammingEcc, linuxEccLayout, smartMediaOrder } from '../../../src/mtd/chip/hamming-layouts.js';
import { BIN, flashfs, run, SAMPLE_TREE, scratch } from '../../support/cli.js';

const PAGES = 40;

it.each([
  [512, 16, false],
  [2048, 64, false],
  [4096, 223, true],
])(
  'gives the plain codes for pages of %i + %i bytes, and sees every flip',
  (pageSize, oobSize, isSwapped) => {
    const linux = linuxEccLayout({ pageSize, oobSize });
    const offsets = isSwapped ? smartMediaOrder(linux) : linux;
    const kernel = HammingKernel.for({ pageSize, oobSize, ecc: hammingEcc(offsets) });
    const stride = pageSize + oobSize;
    const pages = new Random(pageSize).bytes(PAGES * stride);
    const expected = pages.slice();
    for (let page = 0; page < pages.length; page += stride)
      for (const [index, offset] of offsets.entries()) {
        const code = hammingCode(pages, page + 256 * Math.floor(index / 3));
        expected[page + pageSize + offset] = code >> (16 - 8 * (index % 3));
      }
    kernel.addCodes(pages);
    expect(Buffer.compare(pages, expected)).toBe(0);
    expect(kernel.countClean(pages)).toBe(PAGES);

    const three = pages.subarray(0, 3 * stride);
    const wrong = [];
    for (let bit = 0; bit < 8 * stride; bit++) {
      const at = bit >> 3;
      const isProtected = at < pageSize || offsets.includes(at - pageSize);
      three[stride + at] ^= 1 << (bit & 7);
      if (kernel.countClean(three) !== (isProtected ? 1 : 3)) wrong.push(bit);
      three[stride + at] ^= 1 << (bit & 7);
    }
    expect(wrong).toEqual([]);
  },
);

it('builds and checks the same image without WebAssembly', () => {
  const at = scratch();
  const mkfs = ['mkfs', '-t', 'yaffs2', '--reproducible', SAMPLE_TREE];
  const plain = (args) => run(process.execPath, ['--jitless', BIN, ...args]);
  expect(flashfs([...mkfs, at('fast')]).status).toBe(0);
  expect(plain([...mkfs, at('plain')]).status).toBe(0);
  expect(readFileSync(at('plain')).equals(readFileSync(at('fast')))).toBe(true);
  expect(plain(['fsck', at('fast')]).stdout).toContain('clean');
});

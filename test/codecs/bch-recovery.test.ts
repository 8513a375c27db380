import { describe, expect, it } from 'vitest';
import { filled } from '../../src/base/bytes.js';
import { Random } from '../../src/base/random.js';
import { Bch } from '../../src/codecs/ecc/bch.js';
import { bitMask } from '../../src/codecs/ecc/bch-divider.js';
import { recoverBch } from '../../src/codecs/ecc/bch-recovery.js';

/** Sectors whose spare is FF but for the code. Each has from 1 to t flips, so none is clean. */
function sectors(parameters, { dataBytes, codeStart, count = 40, flipCount }) {
  const random = new Random(parameters.polynomial);
  const bch = new Bch(parameters);
  const { bitOrder, strength } = parameters;
  return Array.from({ length: count }, () => {
    const stored = filled(dataBytes + (codeStart >> 3) + bch.codeBytes + 3, 0xff);
    stored.set(random.bytes(dataBytes));
    const code = new Uint8Array(bch.codeBytes);
    bch.encode(stored, 0, code);
    const flip = (bit) => {
      stored[bit >> 3] ^= bitMask(bit, bitOrder);
    };
    for (let bit = 0; bit < 8 * code.length; bit++)
      if (!(code[bit >> 3] & bitMask(bit, bitOrder))) flip(8 * dataBytes + codeStart + bit);
    for (let flips = flipCount ?? 1 + random.below(strength); flips > 0; flips--)
      flip(random.below(8 * (flipCount ? dataBytes : stored.length)));
    return { data: stored.subarray(0, dataBytes), spare: stored.subarray(dataBytes) };
  });
}

describe('recovering a BCH code', () => {
  const anyMask = Uint8Array.from(new Random(5).bytes(21));
  it.each([
    ['a plain code', 512, 0, 0, { polynomial: 0x201b, strength: 4, bitOrder: 'msb' }],
    ['the erased mask', 1024, 0, 0, { polynomial: 0x4443, strength: 24, bitOrder: 'lsb', mask: 'erased' }],
    ['any mask', 1024, 0, 0, { polynomial: 0x5803, strength: 12, bitOrder: 'msb', mask: anyMask }],
    ['free bytes before the code', 512, 32, 0, { polynomial: 0x2027, strength: 6, bitOrder: 'lsb' }],
    ['covered free bits', 512, 76, 76, { polynomial: 0x201b, strength: 4, bitOrder: 'msb', mask: 'erased' }],
    ['a length that fits both fields', 512, 0, 0, { polynomial: 0x402b, strength: 13, bitOrder: 'lsb' }],
  ])('finds %s, though no sector is clean', (_, dataBytes, codeStart, coveredSpareBits, code) => {
    const parameters = { ...code, messageBits: 8 * dataBytes + coveredSpareBits };
    const { codeBits } = new Bch(parameters);
    const found = recoverBch(sectors(parameters, { dataBytes, codeStart }));
    expect(found).toEqual({ parameters, codeStart, coveredSpareBits, codeBits });
  });

  const parameters = { polynomial: 0x201b, strength: 8, bitOrder: 'msb', messageBits: 4096 };

  it('looks past erased, repeated and ruined sectors', () => {
    const good = sectors(parameters, { dataBytes: 512, codeStart: 0 });
    const erased = { data: filled(512, 0xff), spare: filled(16, 0xff) };
    const ruined = { data: new Random(1).bytes(512), spare: good[1].spare };
    const samples = [ruined, ...Array(100).fill(erased), ...Array(100).fill(good[0]), ...good];
    expect(recoverBch(samples)?.parameters).toEqual(parameters);
  });

  it.each([undefined, 'erased'])('finds a code with the mask %s when every sector has t flips', (mask) => {
    const samples = sectors({ ...parameters, mask }, { dataBytes: 512, codeStart: 0, flipCount: 8 });
    expect(recoverBch(samples)?.parameters).toEqual({ ...parameters, mask });
  });

  it('does not guess from a few sectors', () => {
    expect(recoverBch(sectors(parameters, { dataBytes: 512, codeStart: 0, count: 5 }))).toBeUndefined();
  });

  it.each([7, 8, 13])('finds no code in %i random bytes', (length) => {
    const random = new Random(length);
    const samples = Array.from({ length: 64 }, () => ({
      data: random.bytes(512),
      spare: random.bytes(length),
    }));
    expect(recoverBch(samples)).toBeUndefined();
  });
});

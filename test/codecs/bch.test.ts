import { describe, expect, it } from 'vitest';
import { filled, toHex } from '../../src/base/bytes.js';
import { Random } from '../../src/base/random.js';
import { Bch, bchGenerator } from '../../src/codecs/ecc/bch.js';
import { bitMask } from '../../src/codecs/ecc/bch-divider.js';
import { isPrimitive } from '../../src/codecs/ecc/galois-field.js';

const SECTOR = { polynomial: 0x201b, strength: 8, bitOrder: 'msb', messageBits: 4096 };

function codeOf(bch, message) {
  const code = new Uint8Array(bch.codeBytes);
  bch.encode(message, 0, code);
  return code;
}

function bitsOf(bytes, count, order) {
  return Array.from({ length: count }, (_, bit) => (bytes[bit >> 3] & bitMask(bit, order) ? 1 : 0)).join('');
}

/** Long division, a bit at a time. */
function remainderOf(bits, generator) {
  const top = 1n << BigInt(generator.toString(2).length - 1);
  let rest = 0n;
  for (const bit of bits) {
    rest = (rest << 1n) | BigInt(bit);
    if (rest & top) rest ^= generator;
  }
  return rest;
}

function flip(bch, message, code, bits) {
  const { messageBits, bitOrder } = bch.parameters;
  for (const bit of bits) {
    if (bit < messageBits) message[bit >> 3] ^= bitMask(bit, bitOrder);
    else code[(bit - messageBits) >> 3] ^= bitMask(bit - messageBits, bitOrder);
  }
}

function distinct(random, count, limit) {
  const chosen = new Set();
  while (chosen.size < count) chosen.add(random.below(limit));
  return chosen;
}

describe('BCH', () => {
  it.each([
    [4, '14523043ab86ab', 'ecd0e0a751c490', '2813cc3996ac7f'],
    [8, '115f914e07b0c138741c5c4fb23', 'a9bcebb1e14d242bbe4146b3d4', 'ef512e09ed939ac29779e524b5'],
    [
      16,
      '1cbbe3f0dbec563b5fb20ff07f7aa45ff026fb378a601cdd0fdd1',
      '0f4de87279505ad42ea15b21ac0683b429bb1c3c5547c12b8648',
      '9ad7ef918880fbf7063a5c9f4924d07502e359e0e4bc1e20702e',
    ],
  ])('gives the known generator, code and erased mask for t = %i', (strength, generator, plain, mask) => {
    const counting = Uint8Array.from({ length: 512 }, (_, index) => index);
    const masked = new Bch({ ...SECTOR, strength, mask: 'erased' });
    expect(bchGenerator(0x201b, strength).toString(16)).toBe(generator);
    expect(toHex(codeOf(new Bch({ ...SECTOR, strength }), counting))).toBe(plain);
    expect(toHex(codeOf(masked, new Uint8Array(512)))).toBe(mask);
    expect(toHex(codeOf(masked, filled(512, 0xff)))).toBe('ff'.repeat(masked.codeBytes));
  });

  it('gives the mask of a SAMA5D4, in LSB order', () => {
    const bch = new Bch({ ...SECTOR, bitOrder: 'lsb', mask: 'erased' });
    expect(toHex(codeOf(bch, new Uint8Array(512)))).toBe('f78a7490b7c95943e99ea724ad');
  });

  const codes = [0x201b, 0x402b, 0x4443, 0x5803, 0x8003].flatMap((polynomial) =>
    [1, 2, 4, 5, 8, 9, 12, 24, 64, 72].map((strength) => [polynomial, strength]),
  );
  it.each([...codes, [0x25, 2], [0x11d, 10]])(
    'corrects up to t flips: polynomial %i, t = %i',
    (polynomial, strength) => {
      const random = new Random(polynomial + strength);
      for (const bitOrder of ['msb', 'lsb']) {
        const plain = new Bch({ polynomial, strength, bitOrder, messageBits: 1 });
        const messageBits = 1 + random.below(2 ** Math.floor(Math.log2(polynomial)) - 1 - plain.codeBits);
        const length = messageBits + plain.codeBits;
        const message = random.bytes(Math.ceil(messageBits / 8));
        const plainCode = codeOf(new Bch({ ...plain.parameters, messageBits }), message);
        const word = bitsOf(message, messageBits, bitOrder) + bitsOf(plainCode, plain.codeBits, bitOrder);
        expect(remainderOf(word, bchGenerator(polynomial, strength))).toBe(0n);

        const mask = random.pick([undefined, 'erased', random.bytes(plain.codeBytes)]);
        const bch = new Bch({ ...plain.parameters, messageBits, mask });
        const code = codeOf(bch, message);
        const whole = toHex(message) + toHex(code);
        const counts = [0, 1, strength, strength, random.below(strength), random.below(strength)];
        const edges = [0, length - 1, messageBits - 1, messageBits].slice(0, strength);
        for (const bits of [...counts.map((count) => distinct(random, count, length)), new Set(edges)]) {
          flip(bch, message, code, bits);
          expect(bch.isClean(message, 0, code)).toBe(bits.size === 0);
          expect(bch.correct(message, 0, code)).toBe(bits.size);
          expect(toHex(message) + toHex(code)).toBe(whole);
        }
      }
    },
  );

  it.each([
    [4, 8],
    [8, 0],
    [16, 0],
  ])('reports more than %i flips and changes nothing, bar %i misses in 1000', (strength, allowed) => {
    const random = new Random(strength);
    const bch = new Bch({ ...SECTOR, strength });
    let misses = 0;
    for (let round = 0; round < 1000; round++) {
      const message = random.bytes(512);
      const code = codeOf(bch, message);
      flip(bch, message, code, distinct(random, strength + 1 + random.below(4), 4096 + bch.codeBits));
      const damaged = toHex(message) + toHex(code);
      if (bch.correct(message, 0, code) === undefined) {
        expect(toHex(message) + toHex(code)).toBe(damaged);
      } else {
        expect(bch.isClean(message, 0, code)).toBe(true);
        misses++;
      }
    }
    expect(misses).toBeLessThanOrEqual(allowed);
  });

  it('works in place in a page, and ignores the padding', () => {
    const bch = new Bch({ ...SECTOR, strength: 4 });
    const page = new Random(1).bytes(600);
    bch.encode(page, 3, page, 520);
    page[526] ^= 0x0f;
    const whole = toHex(page);
    page[3] ^= 0x80;
    page[526] ^= 0x10;
    expect(bch.correct(page, 3, page, 520)).toBe(2);
    expect(toHex(page)).toBe(whole);
  });

  it('knows the 6 primitive polynomials of degree 5', () => {
    const all = Array.from({ length: 64 }, (_, polynomial) => polynomial);
    expect(all.filter(isPrimitive)).toEqual([0x25, 0x29, 0x2f, 0x37, 0x3b, 0x3d]);
  });

  it.each([
    [{ polynomial: 0x2001 }, /not a primitive polynomial/],
    [{ strength: 0 }, /strength must be/],
    [{ strength: 1e9 }, /strength must be/],
    [{ messageBits: 8192 }, /protects up to 8087 bits/],
    [{ mask: new Uint8Array(3) }, /must have 13 bytes/],
  ])('refuses %o', (change, message) => {
    expect(() => new Bch({ ...SECTOR, ...change })).toThrow(message);
  });
});

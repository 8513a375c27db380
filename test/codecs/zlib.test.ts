import { deflateSync, inflateSync } from 'node:zlib';
import { describe, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { denseZlib, portableZlib } from '../../src/codecs/compression/zlib/portable.js';
import { zlib } from '../../src/codecs/compression/zlib/zlib.js';
import { expectBytes, expectCorrupt, FAR_REPEATS, fromHex, join, TEXT } from './compression-inputs.js';

// By zlib 1.2.13, through Python: level 3, windowBits 13, memLevel 6.
const TEXT_BY_ZLIB = fromHex(
  '58474dcc510e82300cc6f1ab7c072066c321e01e3c4b19cd30ea46260f7a7b27ad896ffbb5fd8f0b3d1984e99ec3adc15a72',
  '2cf4a88395227bb0aebfba20e5f3dfc52fa92b4cef3d68b02d9cb4aa4ff91614e99a0e359f1906b4c1bc8cdf6545ce095be1',
  '30088fc210844e68adc69dbad3faa41e35efd573f01f763d4908',
);

const withHeader = (hex) => join(fromHex(hex), TEXT_BY_ZLIB.subarray(2));

describe.each(Object.entries({ zlib, portableZlib }))('%s', (_name, codec) => {
  it('writes whole streams, with a header and a checksum', () => {
    for (const input of [TEXT, FAR_REPEATS]) expectBytes(inflateSync(codec.compress(input, Infinity)), input);
  });

  it.each(['5847', '785e', '78da', '081d'])('reads a stream with the header %s', (header) => {
    expectBytes(codec.decompress(withHeader(header), TEXT.length), TEXT);
  });

  it.each([
    ['a wrong check value', '785f'],
    ['another method', '7918'],
    ['too large a window', '881c'],
    ['a preset dictionary', '7820'],
  ])('refuses a header with %s', (_what, header) => {
    expectCorrupt(() => codec.decompress(withHeader(header), TEXT.length), 'invalid header');
  });

  it('ignores a wrong or missing checksum, as Linux does', () => {
    const withoutChecksum = TEXT_BY_ZLIB.subarray(0, -4);
    expectBytes(codec.decompress(withoutChecksum, TEXT.length), TEXT);
    expectBytes(codec.decompress(join(withoutChecksum, 'nonsense'), TEXT.length), TEXT);
  });

  it('refuses an invalid block', () =>
    expectCorrupt(() => codec.decompress(fromHex('785e07'), 1), 'damaged'));

  it('stops a bomb at the stated size', () => {
    const bomb = deflateSync(Buffer.alloc(4 << 20));
    for (const size of [0, 1, 4096])
      expectCorrupt(() => codec.decompress(bomb, size), 'more than its stated size');
  });
});

describe('reproducible deflate', () => {
  it('writes the same bytes as classic zlib', () => {
    expectBytes(portableZlib.compress(TEXT, Infinity), TEXT_BY_ZLIB);
  });

  it.each(Object.entries({ portableZlib, denseZlib }))(
    '%s is not swayed by what it packed before',
    (_, codec) => {
      // Each input is cut from a longer one, whose rest then lies in the window and would prolong a match.
      const random = new Random(1);
      for (let round = 0; round < 60; round++) {
        const whole = random.bytes(700).map((byte) => byte & 1);
        const input = whole.subarray(0, 3 + random.below(600));
        codec.compress(new Uint8Array(whole.length), Infinity);
        const afterZeros = codec.compress(input, Infinity);
        codec.compress(whole, Infinity);
        expectBytes(codec.compress(input, Infinity), afterZeros);
      }
    },
  );
});

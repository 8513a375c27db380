import { describe, expect, it } from 'vitest';
import { lz4 } from '../../src/codecs/compression/lz4/lz4.js';
import {
  expectBytes,
  expectCorrupt,
  expectRoundTrip,
  fromHex,
  repeatAt,
  TEXT,
} from './compression-inputs.js';

// By liblz4 1.9.4.
const TEXT_BY_LIBLZ4 = fromHex(
  'f4106572617365206120626c6f636b2c2070726f6772616d206120706167653b201f00000e00573f206e6f3a220004330061',
  '6167652062790800632c207468656e3600327468655700f10720616761696e2e206e6f64652030206174203078303b0e0012',
  '310e002234340f0012320f002238380f0012330f002263630f0012340f002331313d001335100013353e001336100013393f',
  '00b0372061742030783164633b',
);

describe('lz4', () => {
  it('reads what liblz4 writes', () => expectBytes(lz4.decompress(TEXT_BY_LIBLZ4, TEXT.length), TEXT));

  it('keeps matches away from the end of a block', () => {
    expect(lz4.compress(Buffer.alloc(12), Infinity)).toHaveLength(13);
    expectBytes(lz4.compress(Buffer.alloc(13), Infinity), fromHex('13000100500000000000'));
    for (let length = 0; length < 600; length++) expectRoundTrip(lz4, Buffer.alloc(length));
  });

  it.each([65535, 65536])('restores a repeat from %i bytes back', (distance) => {
    for (const length of [14, 15, 24, 269, 270, 279]) expectRoundTrip(lz4, repeatAt(distance, length));
  });

  it.each([
    ['a distance of zero', '13610000506161616161', 13, 'outside its window'],
    ['a match before the start', '13610200506161616161', 13, 'outside its window'],
    ['a match that starts too late', '12610100506161616161', 12, 'too near its end'],
    ['a match that ends too late', '146101004061616161', 13, 'too near its end'],
    ['a length that never ends', 'f0ffff', 600, 'ends early'],
  ])('refuses %s', (_what, hex, size, reason) => {
    expectCorrupt(() => lz4.decompress(fromHex(hex), size), reason);
  });
});

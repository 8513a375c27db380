import { describe, expect, it } from 'vitest';
import { lzo } from '../../src/codecs/compression/lzo/lzo.js';
import {
  expectBytes,
  expectCorrupt,
  expectRoundTrip,
  FAR_REPEATS,
  fromHex,
  join,
  noise,
  repeatAt,
  TEXT,
} from './compression-inputs.js';

// By liblzo2 2.10.
const TEXT_BY_LZO1X_1 = fromHex(
  '000d6572617365206120626c6f636b2c2070726f6772616d206120706167653b20f8037401023f206e6f3a298400e8060361',
  '67652062798006032c207468656ed706746865b80a000420616761696e2e206e6f64652030206174203078303b950131b601',
  '3434b90132ba013838b90133ba016363b90134ba013131d10735dd0135d50736dc01000139383b6e6f646520372061742030',
  '783164633b110000',
);
const TEXT_BY_LZO1X_999 = fromHex(
  '276572617365206120626c6f636b2c2070726f6772616d400203706167653b20f8037401023f206e6f3a298400e8064b0320',
  '62799c00032c207468656ed4064801ad042004060161696e2e590764050430050374030178303b950131b6013434b90132ba',
  '013838b90133ba016363b90134ba013131d10735dd0135d50736dd0139d90737dd01640c0f110000',
);
const FAR_REPEATS_BY_LZO1X_999 = fromHex(
  '2acc262a587f8d7d7c1faa2be373e58201375cca9d804813f3002000000000000000e6000020120000017778797a0d122120',
  '00000000000000e61c202000000000000000e600002000000000000000e600002000000000000000e6000020000000000000',
  '00e600002000000000000000e600002000000000000000e600002000007900001003b00b2000000000000000e62c20200000',
  '0000000000e600002000000000000000e600002000000000000000e600002000000000000000e600002000000000000000e6',
  '00002000000000000000e600002000000000000000e6000020000049000018035315656e64110000',
);

// By lzorle1x_1_compress of Linux 6.1.
const ZEROS_BY_LZO_RLE = fromHex(
  '1101000c6572617365206120626c6f636b2c2070726f6772616d206120706167653b1ffcffff1ffcffff1ffcffff1ffcffff',
  '18feff63616219fcff092a508e0f6b2c2070726f6772616d206120706167653b110000',
);

describe('lzo', () => {
  it('reads what liblzo2 writes', () => {
    expectBytes(lzo.decompress(TEXT_BY_LZO1X_1, TEXT.length), TEXT);
    expectBytes(lzo.decompress(TEXT_BY_LZO1X_999, TEXT.length), TEXT);
    expectBytes(lzo.decompress(FAR_REPEATS_BY_LZO1X_999, FAR_REPEATS.length), FAR_REPEATS);
  });

  it('reads LZO-RLE', () => {
    const words = TEXT.subarray(0, 30);
    const expected = join(words, Buffer.alloc(9000), 'ab', Buffer.alloc(77), words);
    expectBytes(lzo.decompress(ZEROS_BY_LZO_RLE, expected.length), expected);
    expectBytes(lzo.decompress(fromHex('1101126119fcff01110000'), 14), join('a', Buffer.alloc(13)));
  });

  it('starts unlike LZO-RLE and ends with the end mark, for any number of first literals', () => {
    for (let length = 1; length < 600; length++) {
      const input = join(noise(length), noise(length));
      const packed = lzo.compress(input, Infinity);
      expect(packed[0]).not.toBe(17);
      expectBytes(packed.subarray(-3), [0x11, 0, 0]);
      expectBytes(lzo.decompress(packed, input.length), input);
    }
  });

  it.each([2048, 16384, 32767, 49151])('restores matches from %i bytes back and one further', (distance) => {
    for (const length of [3, 8, 9, 10, 33, 34, 264, 265, 288, 289]) {
      expectRoundTrip(lzo, repeatAt(distance, length));
      expectRoundTrip(lzo, repeatAt(distance + 1, length));
    }
  });

  it.each([
    ['a match before the start', '12614400110000', 4, 'outside its window'],
    ['a missing end mark', '1261', 1, 'ends early'],
    ['a length that never ends', '00000000', 100, 'ends early'],
    ['bytes after the end mark', '126111000000', 1, 'after its end mark'],
    ['an end mark with a length', '1261120000', 1, 'malformed end mark'],
    ['a run of zeros in a plain stream', '126119fcff01110000', 14, 'outside its window'],
    ['a run of zeros in a stream of version 0', '1100126119fcff01110000', 14, 'outside its window'],
    ['too long a run of zeros', '1101126119fcff01110000', 13, 'more than its stated size'],
  ])('refuses %s', (_what, hex, size, reason) => {
    expectCorrupt(() => lzo.decompress(fromHex(hex), size), reason);
  });
});

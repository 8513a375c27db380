import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { lzmaWithProperties, rawLzma } from '../../src/codecs/compression/lzma/lzma.js';
import { portableZlib } from '../../src/codecs/compression/zlib/portable.js';
import {
  expectBytes,
  expectCorrupt,
  expectRoundTrip,
  FAR_REPEATS,
  fromHex,
  join,
  nodeList,
  repeatAt,
  TEXT,
} from './compression-inputs.js';

const OPENWRT = { lc: 0, lp: 0, pb: 0, dictionarySize: 0x2000 };
const WIDE = { lc: 1, lp: 2, pb: 4, dictionarySize: 1 << 22 };
const VENDOR_HEADER = fromHex('5d00200000');

// By liblzma, through Python's lzma module with FORMAT_RAW. Each has an end mark.
const TEXT_AS_OPENWRT = fromHex(
  '00329e3cb4c8ba354356209646eb114ef42e71783a1f67d72aab6652c324a46804ef12375364ed81d15a919f77d58bcc9241',
  '9f31b78539299426bf5732488166f4206b978d775251e8142485f1d3c9b12739600f3663f84ccb0fb5a7071d3ba3f872a995',
  '0279ea589500987573ca86a7544b776f06835522ff65e28000',
);
const TEXT_AS_VENDOR = fromHex(
  '00329c8846fcf9564670b9e375521b64e0c961e48a7f7cee1b21d89b42af2051dab6582c51f23c4a118d6f6ed658543feb02',
  '828076025983daf445002ffb2c6f68f97617acadc8f0fac572526ea5817c3eb6f9e0efcdcd539aec2a6d8b54083bb5b89119',
  '9c570effe2c3a4785011cc46e72297aa785104bf8ee7ce6fffc6c59000',
);
const FAR_REPEATS_AS_WIDE = fromHex(
  '006609814583da6352abf1273c18619c612c1cd386a1652837da59f7ff993e7ef8c9a672a72470ada5f7d25d005c7aa409b4',
  '2d4f450df9704eeb55b65a84ae9a700b1d71b935d791488c8f79f1710bddb534b1f6ad18f4679a170bef52e8cca2c838774a',
  'a5217cc5110f287fbafa300ff22add4dddabf73374edfabd6ca7631ffff7848088',
);

describe('rawLzma', () => {
  const openWrt = rawLzma(OPENWRT);

  it('reads what liblzma writes', () => {
    expectBytes(openWrt.decompress(TEXT_AS_OPENWRT, TEXT.length), TEXT);
    expectBytes(rawLzma(WIDE).decompress(FAR_REPEATS_AS_WIDE, FAR_REPEATS.length), FAR_REPEATS);
  });

  it('refuses an end mark that comes early', () => {
    expectCorrupt(() => openWrt.decompress(TEXT_AS_OPENWRT, TEXT.length + 1), 'less than its stated size');
  });

  it('ignores padding after the stream, with or without an end mark', () => {
    for (const packed of [TEXT_AS_OPENWRT, openWrt.compress(TEXT, Infinity)]) {
      expectBytes(openWrt.decompress(join(packed, [0xff, 0xff, 0xff]), TEXT.length), TEXT);
    }
  });

  it('refuses to stop short of the end, even between packets', () => {
    for (let size = 0; size < TEXT.length; size++)
      expectCorrupt(() => openWrt.decompress(TEXT_AS_OPENWRT, size));
  });

  it('refuses a stream that was made with other properties', () => {
    const packed = rawLzma({ ...OPENWRT, lc: 3 }).compress(Buffer.from('flash'), Infinity);
    expectCorrupt(() => openWrt.decompress(packed, 5));
  });

  it('refuses a stream that does not start with zero', () => {
    expectCorrupt(() => openWrt.decompress(join([1], TEXT_AS_OPENWRT.subarray(1)), TEXT.length), 'zero byte');
  });

  it('refuses a match before the start or outside the dictionary', () => {
    expectCorrupt(() => openWrt.decompress(fromHex('00c0000000000000'), 1), 'outside its window');
    const narrow = rawLzma({ ...WIDE, dictionarySize: 0x2000 });
    expectCorrupt(() => narrow.decompress(FAR_REPEATS_AS_WIDE, FAR_REPEATS.length), 'outside its window');
  });

  it('uses the whole dictionary and no more', () => {
    const packedLength = (distance) => openWrt.compress(repeatAt(distance, 200), Infinity).length;
    expect(packedLength(0x2000)).toBeLessThan(packedLength(0x2001) - 150);
    expectRoundTrip(openWrt, repeatAt(0x2000, 200));
    expectRoundTrip(openWrt, repeatAt(0x2001, 200));
  });

  it('works with any valid properties', () => {
    const anyProperties = fc.record({
      lc: fc.nat(8),
      lp: fc.nat(4),
      pb: fc.nat(4),
      dictionarySize: fc.nat(),
    });
    fc.assert(fc.property(anyProperties, (properties) => expectRoundTrip(rawLzma(properties), TEXT)));
  });

  it.each([{ lc: 9 }, { lp: 5 }, { pb: -1 }, { dictionarySize: 2 ** 32 }])('refuses %o', (change) => {
    expect(() => rawLzma({ ...OPENWRT, ...change })).toThrow(expect.objectContaining({ code: 'invalid' }));
  });

  it('packs a page tighter than zlib', () => {
    const page = nodeList(300).subarray(0, 4096);
    expect(openWrt.compress(page, Infinity).length).toBeLessThan(
      portableZlib.compress(page, Infinity).length,
    );
  });
});

describe('lzmaWithProperties', () => {
  it('reads with the properties that it is given', () => {
    expectBytes(lzmaWithProperties.decompress(join(VENDOR_HEADER, TEXT_AS_VENDOR), TEXT.length), TEXT);
    const withHugeDictionary = join(fromHex('c7ffffffff'), FAR_REPEATS_AS_WIDE);
    expectBytes(lzmaWithProperties.decompress(withHugeDictionary, FAR_REPEATS.length), FAR_REPEATS);
  });

  it('writes the usual properties', () => {
    expectBytes(lzmaWithProperties.compress(TEXT, Infinity).subarray(0, 5), VENDOR_HEADER);
  });

  it('refuses impossible properties', () => {
    const packed = join(fromHex('e100200000'), TEXT_AS_VENDOR);
    expectCorrupt(() => lzmaWithProperties.decompress(packed, TEXT.length), 'invalid properties');
  });
});

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { hasCode } from '../../src/base/errors.js';
import { lz4 } from '../../src/codecs/compression/lz4/lz4.js';
import { lzmaWithProperties, rawLzma } from '../../src/codecs/compression/lzma/lzma.js';
import { lzo } from '../../src/codecs/compression/lzo/lzo.js';
import { rtime } from '../../src/codecs/compression/rtime.js';
import { portableZlib } from '../../src/codecs/compression/zlib/portable.js';
import { zlib } from '../../src/codecs/compression/zlib/zlib.js';
import {
  expectBytes,
  expectCorrupt,
  expectRoundTrip,
  FAR_REPEATS,
  join,
  nodeList,
  noise,
  TEXT,
} from './compression-inputs.js';

const codecs = {
  rtime,
  lzo,
  lz4,
  zlib,
  portableZlib,
  rawLzma: rawLzma({ lc: 0, lp: 0, pb: 0, dictionarySize: 0x2000 }),
  lzmaWithProperties,
};

/** A few phrases in random order, so that there are matches of many lengths and distances. */
const repetitiveBytes = fc
  .tuple(
    fc.array(fc.uint8Array({ maxLength: 40 }), { minLength: 1, maxLength: 8 }),
    fc.array(fc.nat(), { maxLength: 200, size: 'max' }),
  )
  .map(([phrases, picks]) => join(...picks.map((pick) => phrases[pick % phrases.length])));

function decodeUnlessCorrupt(codec, packed, size) {
  try {
    return codec.decompress(packed, size);
  } catch (error) {
    if (hasCode(error, 'corrupt')) return undefined;
    throw error;
  }
}

describe.each(Object.entries(codecs))('%s', (_name, codec) => {
  it('restores what it packed', () => {
    fc.assert(
      fc.property(fc.oneof(fc.uint8Array(), repetitiveBytes), (input) => expectRoundTrip(codec, input)),
    );
  });

  it.each([
    ['no bytes', Buffer.alloc(0)],
    ['a megabyte of zeros', Buffer.alloc(1 << 20)],
    ['100 kB of noise', noise(100_000)],
    ['100 kB of text', nodeList(5000)],
    ['far repeats', FAR_REPEATS],
  ])('restores %s', (_what, input) => expectRoundTrip(codec, input));

  it('works on views into larger buffers', () => {
    const inside = (bytes) => new Uint8Array(join('before', bytes, bytes)).subarray(6, 6 + bytes.length);
    expectBytes(codec.decompress(inside(codec.compress(inside(TEXT), Infinity)), TEXT.length), TEXT);
  });

  it('gives up exactly when the packed form is over the limit', () => {
    fc.assert(
      fc.property(repetitiveBytes, (input) => {
        const packed = codec.compress(input, Infinity);
        expectBytes(codec.compress(input, packed.length), packed);
        expect(codec.compress(input, packed.length - 1)).toBeUndefined();
      }),
      { numRuns: 30 },
    );
    expect(codec.compress(noise(4096), 4095)).toBeUndefined();
  });

  it('packs to the same bytes whatever came before', () => {
    fc.assert(
      fc.property(repetitiveBytes, fc.nat(), (whole, cut) => {
        const start = whole.subarray(0, cut % (whole.length + 1));
        codec.compress(noise(whole.length), 10);
        const expected = Buffer.from(codec.compress(start, Infinity));
        codec.compress(whole, Infinity);
        expectBytes(codec.compress(start, Infinity), expected);
      }),
      { numRuns: 50 },
    );
  });

  it('leaves earlier results alone', () => {
    const packed = codec.compress(TEXT, Infinity);
    const packedCopy = Buffer.from(packed);
    const unpacked = codec.decompress(packed, TEXT.length);
    expectRoundTrip(codec, noise(TEXT.length));
    expectBytes(packed, packedCopy);
    expectBytes(unpacked, TEXT);
  });

  it('refuses a size that the data does not yield', () => {
    const packed = codec.compress(Buffer.alloc(200), Infinity);
    expectCorrupt(() => codec.decompress(packed, 100), 'more than its stated size');
    expectCorrupt(() => codec.decompress(packed, 1000));
    expectCorrupt(() => codec.decompress(packed, 2 ** 40), 'less than its stated size');
  });

  it('never makes wrong bytes of truncated data', () => {
    const packed = codec.compress(TEXT, Infinity);
    // A zlib stream ends in an end-of-block code and a checksum, which hold no data.
    const dispensable = 6;
    for (let length = 0; length < packed.length; length++) {
      const output = decodeUnlessCorrupt(codec, packed.subarray(0, length), TEXT.length);
      if (length < packed.length - dispensable) expect(output).toBeUndefined();
      else if (output) expectBytes(output, TEXT);
    }
  });

  it('answers any flipped bit with the stated size or a refusal', () => {
    const packed = codec.compress(TEXT, Infinity);
    for (let bit = 0; bit < packed.length * 8; bit++) {
      const damaged = Buffer.from(packed);
      damaged[bit >> 3] ^= 1 << (bit & 7);
      expect([TEXT.length, undefined]).toContain(decodeUnlessCorrupt(codec, damaged, TEXT.length)?.length);
    }
  });
});

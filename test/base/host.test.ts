import { afterEach, describe, expect, it } from 'vitest';
import * as bytes from '../../src/base/bytes.js';
import { PORTABLE_PRIMITIVES, useHost } from '../../src/base/host.js';
import * as names from '../../src/base/names.js';
import { Random } from '../../src/base/random.js';
import { countWhile, firstWhere } from '../../src/base/search.js';
import { crc32 } from '../../src/codecs/checksums/crc32.js';
import { crc32c } from '../../src/codecs/checksums/crc32c.js';
import { createSha256 } from '../../src/codecs/checksums/sha256.js';
import { zlib } from '../../src/codecs/compression/zlib/zlib.js';
import { NODE_HOST } from '../../src/node/host.js';

const random = new Random(17);
const hex = (value) => Buffer.from(value).toString('hex');

/** Few values make matches and runs likely. Each starts inside its memory, as a page of an image does. */
const SAMPLES = [0, 1, 2, 3, 7, 64, 1024, 1025, 5000, 300_000].flatMap((length) =>
  [0x00, 0x01, 0xff].map((mask) =>
    random
      .bytes(length + 3)
      .map((byte) => byte & mask)
      .subarray(3),
  ),
);
const TEXTS = ['efbbbf41', 'c3a9', 'c0af', 'eda080', 'f09f9880', 'f4908080', 'e282', '809f'].map((digits) =>
  Uint8Array.from(Buffer.from(digits, 'hex')),
);

afterEach(() => useHost(NODE_HOST));

describe('without a host', () => {
  it.each(
    Object.entries({
      filled: (input) => hex(bytes.filled(input.length, 7)),
      zeros: (input) => hex(bytes.zeros(input.length)),
      copyOf: (input) => hex(bytes.copyOf(input)),
      concat: (input) =>
        [undefined, 5, 2 * input.length + 9].map((to) => hex(bytes.concat([input, input], to))),
      sameBytes: (input) => SAMPLES.map((other) => bytes.sameBytes(input, other)),
      isFilled: (input) => [bytes.isFilled(input, 0), bytes.isFilled(input, 1, 1, Math.min(4, input.length))],
      skipFill: (input) => [bytes.skipFill(input, 0), bytes.lengthWithoutFill(input, 0)],
      indexOfBytes: (input) =>
        [[1], [0, 0], [1, 0, 1, 1], [0, 2]].flatMap((pattern) =>
          [0, 1, 60, input.length + 1].map((from) =>
            bytes.indexOfBytes(input, Uint8Array.from(pattern), from),
          ),
        ),
      toHex: (input) => bytes.toHex(input),
      fromBytes: (input) => [names.fromBytes(input), names.fromCString(input)],
      toBytes: (input) => hex(names.toBytes(names.fromBytes(input))),
      isText: (input) => names.isText(names.fromBytes(input)),
      crc32: (input) => [crc32(input), crc32(input, 0xffffffff)],
      sha256: (input) => hex(createSha256().update(input).update(input).digest()),
      zlib: (input) => hex(zlib.decompress(NODE_HOST.zlib.compress(input, Infinity), input.length)),
    }),
  )('%s gives what it gives under Node', (_, work) => {
    const inputs = [...SAMPLES, ...TEXTS];
    const expected = inputs.map(work);
    useHost(PORTABLE_PRIMITIVES);
    expect(inputs.map(work)).toEqual(expected);
  });
});

describe('what stands in for Buffer', () => {
  it('allocates Buffers under Node', () => {
    const [input] = TEXTS;
    const made = [bytes.copyOf(input), bytes.concat([input]), bytes.zeros(1), bytes.filled(1, 1)];
    expect(made.every((each) => Buffer.isBuffer(each))).toBe(true);
  });

  it('joins, cuts, pads and fills as Buffer does', () => {
    for (const length of [undefined, 0, 5, 40])
      expect(bytes.concat(TEXTS, length)).toEqual(Buffer.concat(TEXTS, length));
    for (const length of [0, 3, 4, 37]) {
      const target = Buffer.alloc(length);
      bytes.fillWithPattern(target, TEXTS[0]);
      expect(target).toEqual(Buffer.alloc(length, TEXTS[0]));
    }
  });

  it('converts text as Buffer does', () => {
    for (const input of TEXTS)
      expect(names.toText(names.fromBytes(input))).toBe(Buffer.from(input).toString());
    for (const digits of ['', '00fF', 'abc', '12zz34'])
      expect(bytes.fromHex(digits)).toEqual(Buffer.from(digits, 'hex'));
    const label = '\ufeffé😀\ud800';
    expect(hex(names.encodeUtf16le(label))).toBe(hex(Buffer.from(label, 'utf16le')));
    expect(names.decodeUtf16le(Buffer.from(`${label}\0rest`, 'utf16le'))).toBe(label);
  });
});

it('gives the published check value of CRC-32C, in one piece or two', () => {
  const digits = Buffer.from('123456789');
  expect(~crc32c(digits, 0xffffffff) >>> 0).toBe(0xe3069283);
  expect(~crc32c(digits.subarray(4), crc32c(digits.subarray(0, 4), 0xffffffff)) >>> 0).toBe(0xe3069283);
});

it('finds a boundary by binary search, beyond 32 bits too', () => {
  expect([0, 1, 3, 9].map((limit) => countWhile([1, 3, 3, 5], (item) => item <= limit))).toEqual([
    0, 1, 3, 4,
  ]);
  expect(firstWhere(Number.MAX_SAFE_INTEGER, (index) => index > 2 ** 40)).toBe(2 ** 40 + 1);
});

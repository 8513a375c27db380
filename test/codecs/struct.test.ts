import { expect, it } from 'vitest';
import { Struct, s64 } from '../../src/codecs/structs/struct.js';

const TIME = new Struct(8, { seconds: s64(0) });

it.each(['little', 'big'])('stores a signed 64-bit field as DataView does, %s-endian', (endian) => {
  for (const seconds of [0, 1, -1, 2 ** 31, -(2 ** 31), 2 ** 32, -(2 ** 32) - 1, 2 ** 53 - 1, -(2 ** 63)]) {
    const expected = new Uint8Array(TIME.size);
    new DataView(expected.buffer).setBigInt64(0, BigInt(seconds), endian === 'little');
    expect([...TIME.encode(endian, { seconds })]).toEqual([...expected]);
    expect(TIME.get('seconds', expected, endian)).toBe(seconds);
  }
});

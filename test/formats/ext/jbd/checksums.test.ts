import { expect, it } from 'vitest';
import { Random } from '../../../../src/base/random.js';
import { crc32be } from '../../../../src/codecs/checksums/crc32-be.js';
import { crc32c } from '../../../../src/codecs/checksums/crc32c.js';

it('gives the published check values of CRC-32C and CRC-32/MPEG-2', () => {
  expect(~crc32c(Buffer.from('123456789'), 0xffffffff) >>> 0).toBe(0xe3069283);
  expect(crc32be(Buffer.from('123456789'), 0xffffffff)).toBe(0x0376e6e7);
});

it('gives the same CRC-32C wherever the bytes are split', () => {
  const bytes = new Random(1).bytes(50);
  for (let at = 0; at <= bytes.length; at++)
    expect(crc32c(bytes.subarray(at), crc32c(bytes.subarray(0, at), 7))).toBe(crc32c(bytes, 7));
});

import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ExtentMap } from '../../src/base/extent-map.js';
import { fromBytes, fromText, printable } from '../../src/base/names.js';
import { parseSize, sizeArgument } from '../../src/base/numbers.js';
import { crc32, findFlippedBit } from '../../src/codecs/checksums/crc32.js';
import { compactAcl, expandAcl } from '../../src/vfs/posix/acl.js';
import { flipped } from '../support/images.js';
import { ACL, noise } from '../support/trees.js';

it('reads every spelling of a size', () => {
  for (const text of ['65536', '0x10000', '64k', '64K', '64KB', '64KiB'])
    expect(parseSize(text)).toBe(65_536);
  expect([parseSize('0x1b'), parseSize('1.5M'), parseSize('2T')]).toEqual([27, 1_572_864, 2 ** 41]);
  for (const text of ['', '-1', '64x', '1e3', '0.1k', 'k'])
    expect(() => parseSize(text)).toThrow(/not a size/);
  expect([sizeArgument(131_072), sizeArgument(1025)]).toEqual(['128K', '1025']);
});

it('escapes what a terminal would obey', () => {
  expect(printable(fromText('a\x1b[2J\n\u009b\u202eü'))).toBe('a\\x1b[2J\\x0a\\x9b\\u202eü');
  expect(printable(fromBytes(Uint8Array.of(0x63, 0xe9)))).toBe('c\\xe9');
});

it("computes Linux's CRC-32, on short and long input alike", () => {
  expect(crc32(Buffer.from('123456789'))).toBe(0x2dfd2d88);
  const data = noise(1000);
  const pieces = [0, 200, 400, 600, 800].reduce((crc, at) => crc32(data.subarray(at, at + 200), crc), 0);
  expect(crc32(data)).toBe(pieces);
  expect(findFlippedBit(flipped(data, 77, 0x20), pieces)).toBe(77 * 8 + 5);
});

it('converts ACLs both ways, and refuses what is none', () => {
  const compact = Buffer.from(compactAcl(ACL, 'big'));
  expect(compact.toString('hex')).toBe('00000001000100070002000500000021000400050010000500200005');
  expect(ACL.equals(expandAcl(compact, 'big'))).toBe(true);
  expect(() => compactAcl(ACL.subarray(0, 20), 'big')).toThrow(/not a POSIX ACL/);
});

it('keeps an extent map equal to painting byte by byte', () => {
  const stroke = fc.tuple(fc.nat(3000), fc.nat(12), fc.nat(9));
  const property = fc.property(fc.array(stroke, { minLength: 900, maxLength: 1500 }), (strokes) => {
    const map = new ExtentMap();
    const painted = new Array(3020).fill(0);
    for (const [start, length, value] of strokes) {
      if (value === 0) map.clear(start, start + length + 1);
      else map.set(start, start + length + 1, value);
      painted.fill(value, start, start + length + 1);
    }
    const read = new Array(3020).fill(-1);
    for (const { start, end, value } of map.within()) read.fill(value, start, end);
    for (const { start, end } of map.gaps(0, 3020)) read.fill(0, start, end);
    expect(read).toEqual(painted);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

import { constants, deflateRawSync, inflateRawSync, inflateSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { deflateByKernel, inflateByKernel } from '../../src/codecs/compression/zlib/kernel.js';
import { portableRawDeflate, rawDeflate } from '../../src/codecs/compression/zlib/raw.js';
import { expectBytes, join, nodeList, noise } from './compression-inputs.js';

/** With small output chunks, zlib has only its window to copy from, and refuses a match from further back. */
const inflate = (packed) => inflateRawSync(packed, { windowBits: 11, chunkSize: 64 });
const pack = (input) => rawDeflate.compress(input, 8192);

describe('raw deflate', () => {
  it('writes what zlib reads with a window of 2 KiB', () => {
    const random = new Random(1);
    const inputs = [Buffer.alloc(4096), Buffer.alloc(259), join('a'), join('abcabc'), noise(4096)];
    for (const gap of [2047, 2048, 2049]) inputs.push(join(noise(gap), noise(300)));
    for (let round = 0; round < 300; round++) {
      const spread = 1 + random.below(255);
      const skewed = () => random.below(1 + random.below(1 + random.below(spread)));
      inputs.push(Buffer.from(Array.from({ length: 1 + random.below(4096) }, skewed)));
    }
    for (const input of inputs) {
      const packed = pack(input);
      expect(inflate(packed).equals(input)).toBe(true);
      expect(inflateSync(deflateByKernel(input)).equals(input)).toBe(true);
      expect(input.equals(rawDeflate.decompress(packed, input.length))).toBe(true);
    }
  });

  it('keeps to the limit, and gives the same bytes whatever it packed before', () => {
    const input = nodeList(200).subarray(0, 3001);
    const packed = pack(input);
    expect(packed.length).toBeLessThan(input.length / 2);
    expect(rawDeflate.compress(input, packed.length - 1)).toBeUndefined();
    pack(noise(4096));
    expectBytes(rawDeflate.compress(input, packed.length), packed);
  });

  it('keeps to the window where it is reproducible', () => {
    const input = join(noise(2049), noise(300), nodeList(20));
    expect(inflate(portableRawDeflate.compress(input, 8192)).equals(input)).toBe(true);
  });

  it('shortens codes that would be too long', () => {
    // Counts that double give the deepest tree, both for the bytes and then for the lengths of their codes.
    const random = new Random(2);
    for (let round = 0; round < 100; round++) {
      const pick = () => random.below(1 << Math.min(8, Math.clz32(random.below(1 << 30)) - 2));
      const input = Buffer.from(Array.from({ length: 4096 }, pick));
      expect(inflate(pack(input)).equals(input)).toBe(true);
    }
  });
});

describe('the inflating kernel', () => {
  const random = new Random(3);
  // Rare bytes get codes that are longer than the tables are wide.
  const skewed = Buffer.from(Array.from({ length: 60_000 }, () => Math.clz32(random.below(1 << 30))));
  const periods = Array.from({ length: 20 }, (_, index) => Buffer.alloc(300, noise(index + 1)));
  const inputs = [join(''), join('a'), nodeList(900), noise(70_000), skewed, join(...periods)];
  const settings = [
    { level: 0 },
    { level: 9 },
    { memLevel: 1 },
    { strategy: constants.Z_FIXED },
    { strategy: constants.Z_HUFFMAN_ONLY },
  ];

  it.each(settings)('reads what zlib writes with %o, and only at its true size', (options) => {
    for (const input of inputs) {
      const packed = deflateRawSync(input, options);
      expect(input.equals(inflateByKernel(packed, input.length))).toBe(true);
      expect(inflateByKernel(packed, input.length + 1)).toBeUndefined();
      expect(inflateByKernel(packed, input.length >> 1 || 5)).toBeUndefined();
      expect(inflateByKernel(packed.subarray(0, -1), input.length)).toBeUndefined();
    }
  });

  it('accepts a damaged stream only if zlib does, with the same bytes', () => {
    const input = nodeList(30);
    let accepted = 0;
    for (const options of settings) {
      const packed = deflateRawSync(input, options);
      for (let bit = 0; bit < 8 * Math.min(packed.length, 200); bit++) {
        const damaged = Buffer.from(packed);
        damaged[bit >> 3] ^= 1 << (bit & 7);
        const output = inflateByKernel(damaged, input.length);
        if (!output) continue;
        expect(inflateRawSync(damaged).equals(output)).toBe(true);
        accepted++;
      }
    }
    expect(accepted).toBeGreaterThan(0);
  });
});

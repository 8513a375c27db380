import { inflateRawSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { rawDeflate } from '../../src/codecs/compression/deflate/deflate.js';
import { HuffmanCode, newSymbols } from '../../src/codecs/compression/deflate/huffman.js';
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

  it('keeps a code complete when it has to shorten it', () => {
    const code = new HuffmanCode(newSymbols(19));
    for (let symbol = 0; symbol < 19; symbol++) code.counts[symbol] = 2 ** symbol;
    code.fit(7);
    expect(Math.max(...code.lengths)).toBeLessThanOrEqual(7);
    expect(code.lengths.reduce((space, bits) => space + 2 ** -bits, 0)).toBe(1);
  });
});

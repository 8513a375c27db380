import { expect, it } from 'vitest';
import { plainDecodeLzma } from '../../src/codecs/compression/lzma/decoder.js';
import { KernelWindow } from '../../src/codecs/compression/lzma/kernel.js';
import { rawLzma } from '../../src/codecs/compression/lzma/lzma.js';
import { FAR_REPEATS, join, nodeList, noise, TEXT } from './compression-inputs.js';

const SETTINGS = [
  { lc: 3, lp: 0, pb: 2, dictionarySize: 1 << 20 },
  { lc: 0, lp: 0, pb: 0, dictionarySize: 8192 },
  { lc: 1, lp: 3, pb: 4, dictionarySize: 4096 },
];

function decodeByKernel(properties, packed, size) {
  const window = KernelWindow.open(size, properties.dictionarySize);
  window.resetModel(properties);
  return window.decode(packed, size);
}

it.each(SETTINGS)('decodes LZMA with %o', (properties) => {
  for (const input of [join('a'), TEXT, FAR_REPEATS, nodeList(500), noise(3000), Buffer.alloc(5000)]) {
    const packed = rawLzma(properties).compress(input, Infinity);
    expect(Buffer.from(input).equals(decodeByKernel(properties, packed, input.length))).toBe(true);
    expect(decodeByKernel(properties, packed.subarray(0, -1), input.length)).toBeUndefined();
  }
});

it('accepts damaged LZMA only if the plain decoder does, with the same bytes', () => {
  const [properties] = SETTINGS;
  const packed = rawLzma(properties).compress(TEXT, Infinity);
  let refused = 0;
  for (let bit = 0; bit < 8 * packed.length; bit++) {
    const damaged = Buffer.from(packed);
    damaged[bit >> 3] ^= 1 << (bit & 7);
    const output = decodeByKernel(properties, damaged, TEXT.length);
    if (output)
      expect(Buffer.from(plainDecodeLzma(properties, damaged, TEXT.length)).equals(output)).toBe(true);
    else refused++;
  }
  expect(refused).toBeGreaterThan(7 * packed.length);
});

import { expect, it } from 'vitest';
import { decodeLzoByKernel, plainDecodeLzo } from '../../src/codecs/compression/lzo/decoder.js';
import { lzo } from '../../src/codecs/compression/lzo/lzo.js';
import { FAR_REPEATS, join, nodeList, noise, TEXT } from './compression-inputs.js';

it('decodes LZO, but not a stream that is cut short or too long', () => {
  for (const input of [join('a'), TEXT, FAR_REPEATS, nodeList(500), noise(3000), Buffer.alloc(5000)]) {
    const packed = lzo.compress(input, Infinity);
    expect(Buffer.from(input).equals(decodeLzoByKernel(packed, input.length))).toBe(true);
    expect(decodeLzoByKernel(packed.subarray(0, -1), input.length)).toBeUndefined();
    expect(decodeLzoByKernel(packed, input.length - 1)).toBeUndefined();
  }
});

it('agrees with the plain decoder on every stream with one wrong byte', () => {
  const packed = lzo.compress(join(noise(40), Buffer.alloc(2100), TEXT), Infinity);
  const plainly = (stream) => {
    try {
      return Buffer.from(plainDecodeLzo(stream, 0, 4096)).toString('latin1');
    } catch {
      return undefined;
    }
  };
  // The first byte is left alone, since one value of it starts LZO-RLE, which the kernel does not take.
  for (let at = 1; at < packed.length; at++) {
    for (const byte of [0, 1, 4, 0x11, 0x20, 0x45, packed[at] ^ 1, packed[at] ^ 8]) {
      const damaged = Buffer.from(packed).fill(byte, at, at + 1);
      const output = decodeLzoByKernel(damaged, 4096);
      expect(output && Buffer.from(output).toString('latin1')).toBe(plainly(damaged));
    }
  }
});

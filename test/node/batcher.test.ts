import { expect, it } from 'vitest';
import { lzo } from '../../src/codecs/compression/lzo/lzo.js';
import { threadedBatcher } from '../../src/node/threads/batcher.js';
import { noise } from '../support/trees.js';

it('keeps an output that outgrows its input apart from the next', () => {
  const tasks = [1, 2, 3].map((tag) => ({ input: noise(100, tag), size: 200, tag }));
  const unpacked = Array.from(threadedBatcher(2)(lzo, 'compress', tasks), ({ output }) =>
    lzo.decompress(output, 100),
  );
  expect(unpacked).toEqual(tasks.map(({ input }) => input));
});

it('has taken its inputs before the caller can overwrite them', () => {
  const shared = new Uint8Array(2 << 20);
  const lengthOf = (tag) => (tag === 60 ? shared.length : 100_000);
  function* tasks() {
    for (let tag = 1; tag <= 90; tag++) {
      const packed = lzo.compress(new Uint8Array(lengthOf(tag)).fill(tag), Infinity);
      shared.set(packed);
      yield { input: shared.subarray(0, packed.length), size: lengthOf(tag), tag };
    }
  }
  let count = 0;
  for (const { output, tag } of threadedBatcher(2)(lzo, 'decompress', tasks())) {
    shared.fill(0, 0, 20_000);
    expect(Buffer.alloc(lengthOf(tag), ++count).equals(output)).toBe(true);
  }
  expect(count).toBe(90);
});

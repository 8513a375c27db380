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

import { expect, it } from 'vitest';
import { onThisThread } from '../../src/codecs/compression/batch.js';
import { ReadAhead } from '../../src/codecs/compression/read-ahead.js';
import { zlib } from '../../src/codecs/compression/zlib/zlib.js';

it('gives a block only to the file and the key that it belongs to', () => {
  const blocksOf = (ino) =>
    ['a', 'b'].map((tag) => ({
      input: zlib.compress(Buffer.from(ino + tag), 99),
      size: ino === 8 ? 3 : 2,
      tag,
    }));
  const ahead = new ReadAhead([5, 3, 7, 8, 9], blocksOf, zlib, onThisThread);
  const take = (ino, key) => {
    const bytes = ahead.take(ino, key);
    return bytes && Buffer.from(bytes).toString();
  };
  expect(take(4, 'a'), 'a file that was not announced').toBeUndefined();
  expect(take(5, 'x'), 'a block that was not listed').toBeUndefined();
  expect(take(5, 'a')).toBe('5a');
  expect(take(7, 'a'), 'after skipping a block and a file').toBe('7a');
  expect(take(3, 'b'), 'a file whose turn has passed').toBeUndefined();
  expect(take(7, 'b')).toBe('7b');
  expect(take(8, 'a'), 'a damaged block').toBeUndefined();
  expect(take(9, 'a')).toBe('9a');
  ahead.close();
  expect(take(9, 'b')).toBeUndefined();
});

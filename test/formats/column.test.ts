import { expect, it } from 'vitest';
import { Column } from '../../src/formats/shared/column.js';

it('holds, sorts and finds numbers across its pages', () => {
  const values = Array.from({ length: 20_000 }, (_, n) => 2 ** 40 + 2 * ((n * 7919) % 15_000));
  const column = new Column(Float64Array);
  for (const value of values) column.push(value);
  expect([...column.toArray()]).toEqual(values);

  const sorted = column.sortedSet();
  expect(sorted.length).toBe(15_000);
  const found = [-1, 0, 1, 20_000, 29_998, 30_000].map((offset) => sorted.search(2 ** 40 + offset));
  expect(found).toEqual([undefined, 0, undefined, 10_000, 14_999, undefined]);
});

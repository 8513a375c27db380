import { expect, it } from 'vitest';
import { jsonPieces, jsonText } from '../../src/base/json.js';

it.each([0, 1, 100, 101, 200, 250])('prints an array of %i items in pieces as it would whole', (count) => {
  const items = Array.from({ length: count }, (_, n) => ({
    path: `/\u202e${n}\n]`,
    ranges: [{ n }],
    none: [],
  }));
  const pieces = [...jsonPieces(items)];
  expect(pieces.join('')).toBe(jsonText(items, '  '));
  expect(pieces.length > 1).toBe(count > 100);
});

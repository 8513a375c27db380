import { expect } from 'vitest';

/** Bytes that do not compress, the same on every run. */
export function noise(length, seed = 1) {
  let state = seed;
  return Buffer.alloc(length).map(() => {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return state >>> 24;
  });
}

export const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const fromHex = (...parts) => Buffer.from(parts.join(''), 'hex');
export const nodeList = (count) =>
  join(...Array.from({ length: count }, (_, index) => `node ${index} at 0x${(index * 68).toString(16)};`));

export const TEXT = join(
  'erase a block, program a page; erase a page? no: program a block, page by page, ',
  'then erase the block again. ',
  nodeList(8),
);

const mark = noise(24, 7);

/** Holds repeats from just over 2 KiB, 16 KiB and 32 KiB back. */
export const FAR_REPEATS = join(
  mark,
  Buffer.alloc(2100),
  'wxyz',
  mark.subarray(4, 7),
  '!',
  Buffer.alloc(15000),
  mark.subarray(0, 12),
  Buffer.alloc(17000),
  mark.subarray(12),
  'end',
);

/** `length` bytes of noise that come again `distance` bytes later. */
export function repeatAt(distance, length) {
  return join(noise(length), Buffer.alloc(distance - length), noise(length));
}

/** Compares as text, which is much quicker than `toEqual` on large arrays. */
export function expectBytes(actual, expected) {
  expect(Buffer.from(actual).toString('hex')).toBe(Buffer.from(expected).toString('hex'));
}

export function expectRoundTrip(codec, input) {
  expectBytes(codec.decompress(codec.compress(input, Infinity), input.length), input);
}

export function expectCorrupt(action, reason = '') {
  expect(action).toThrow(
    expect.objectContaining({ code: 'corrupt', message: expect.stringContaining(reason) }),
  );
}

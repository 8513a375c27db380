import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { foldName } from '../../../src/base/casefold.js';
import { fromText } from '../../../src/base/names.js';
import { nameHash } from '../../../src/formats/f2fs/structures/hash.js';

// Expected hashes and folded forms are what Linux 6.1's own functions return.

describe('nameHash', () => {
  it.each([
    ['.', 0],
    ['..', 0],
    ['a', 0x6d0ea4c1],
    ['...', 0xd96dc3e1],
    ['boot', 0xa0c13689],
    ['fifteen-letters', 0xe22ee71f],
    ['sixteen--letters', 0xa2cef8bb],
    ['seventeen-letters', 0xc7cf5a29],
    ['\xff\x80\xe9', 0x79e5f88a],
  ])('hashes %j', (name, hash) => expect(nameHash(name)).toBe(hash));

  it('hashes the longest name', () => expect(nameHash('n'.repeat(255))).toBe(0x04156e7c));

  it('hashes a name that only folds to a dot like any other', () => {
    const name = fromText('.\u200b');
    expect(nameHash(name, foldName(name))).toBe(0x31fd669d);
  });
});

describe('foldName', () => {
  it.each([
    ['ASCII', 'ReadMe.TXT', 'readme.txt'],
    ['sharp s', '\u00df\u1e9e', 'ssss'],
    ['a final sigma', '\u039f\u03a3 \u03c2', '\u03bf\u03c3 \u03c3'],
    ['Turkish i', '\u0130\u0131', 'i\u0307\u0131'],
    ['Cherokee', '\u13a0\uab70', '\u13a0\u13a0'],
    ['Hangul', '\uac01', '\u1100\u1161\u11a8'],
    ['marks out of order', '\u00c9\u0323', 'e\u0323\u0301'],
    ['an iota subscript before a mark', '\u1fb3\u0301', '\u03b1\u03b9\u0301'],
    ['an ignorable between marks', 'a\u0301\u00ad\u0323', 'a\u0301\u0323'],
    ['characters newer than 12.1', '\ua7c7\u0301\u1dfa\ud806\udd38', '\ua7c7\u0301\u1dfa\ud806\udd38'],
  ])('folds %s', (_what, name, folded) => expect(foldName(fromText(name))).toBe(fromText(folded)));

  it('folds and orders the first two planes alike on any version of Node', () => {
    const digest = createHash('sha256');
    for (let code = 1; code < 0x20000; code++) {
      if (code >= 0xd800 && code < 0xe000) continue;
      digest.update(foldName(fromText(`\u0301${String.fromCodePoint(code)}\u0334`)), 'latin1');
    }
    expect(digest.digest('hex')).toBe('f6feae8fc7867338e0dbd3ade0bec156e0fcd3c468efc2143f102fed9ceadc39');
  });

  it('lets stray continuation bytes through', () => {
    expect(foldName('20\xb0C')).toBe('20\xb0c');
    expect(foldName('\xc3\x89\xb0\xcc\xa3X')).toBe('e\xb0\xb0\xcc\xa3\xcc\x81\xb0x');
  });

  it.each(['\xb0C', 'caf\xe9', '\xc0\x80', '\xed\xa0\x80', '\xc2\xad'])('has no form for %j', (name) => {
    expect(foldName(name)).toBeUndefined();
  });

  it('has no form longer than 254 bytes', () => {
    expect(foldName('A'.repeat(254))).toBe('a'.repeat(254));
    expect(foldName('A'.repeat(255))).toBeUndefined();
    expect(foldName(fromText('\xe9'.repeat(85)))).toBeUndefined();
  });
});

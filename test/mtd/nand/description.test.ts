import { describe, expect, it } from 'vitest';
import { readLayoutFile } from '../../../src/engine/nand/layout-file.js';
import { layoutFromJson, layoutToJson } from '../../../src/mtd/chip/description/json.js';
import { noise } from '../../support/trees.js';
import { chipWith, hex, IRREGULAR } from './rig.js';

const withEcc = (changes) => ({ ecc: { ...IRREGULAR.ecc, ...changes } });
const [FIRST_STEP, SECOND_STEP] = IRREGULAR.ecc.steps;

describe('a page description', () => {
  it.each([IRREGULAR.ecc, 'unknown', 'none'])('places the data of an irregular page: %#', (ecc) => {
    const layout = layoutFromJson({ ...IRREGULAR, ecc }, 'page.json');
    const flash = chipWith(layout);
    const data = noise(2048);
    flash.program(0, data);
    const stored = flash.medium.store.read(0, 2112);
    const pieces = [stored.subarray(0, 1040), stored.subarray(1054, 2048), stored.subarray(2050, 2064)];
    expect(pieces.map(hex).join('')).toBe(hex(data));
    expect(layout.foreignOob).toBe(ecc === 'unknown');
    expect(layoutToJson(layout)).toEqual({ ...IRREGULAR, ecc });
  });

  it.each([
    [{ colour: 1 }, 'the description has the unknown key "colour"'],
    [{ pageSize: 2112 }, 'pageSize must be a power of two'],
    [{ oobSize: undefined }, 'oobSize is missing'],
    [{ ecc: undefined }, 'ecc is missing'],
    [{ data: '0+1040, 1054+994' }, 'data adds up to 2034 bytes, but pageSize is 2048'],
    [{ data: '0+1040, 1000+1008' }, 'data overlaps itself at byte 1000'],
    [{ data: '0-2047' }, 'data must be START+LENGTH ranges'],
    [{ free: '2077+4' }, 'free overlaps ecc.steps[1].code at byte 2077'],
    [{ free: '2078+35' }, 'free reaches past the end of the page'],
    [{ free: '2078+4bit' }, 'free must be whole bytes'],
    [{ badMark: '2047+1' }, 'badMark overlaps data'],
    [{ swap: [3, 3] }, 'swap overlaps itself'],
    [{ bitOrder: 'big' }, 'bitOrder must be "msb" or "lsb", not "big"'],
    [withEcc({ polynomial: '0x4001' }), 'ecc.polynomial 0x4001 is not primitive'],
    [withEcc({ polynomial: '0x201b' }), 'ecc.polynomial 0x201b is not of degree m = 14'],
    [withEcc({ m: 13, polynomial: '0x201b' }), 'ecc.steps[0].covers has 1040 bytes, but m = 13'],
    [withEcc({ t: 9 }), 'ecc.steps[0].code has 14 bytes, but the code takes 126 bits'],
    [withEcc({ mask: 'ff' }), 'ecc.mask must have 28 hex digits'],
    [withEcc({ steps: [FIRST_STEP] }), 'ecc.steps leave the data at byte 1054 without a code'],
    [withEcc({ steps: [{ ...FIRST_STEP, covers: '0+1041' }, SECOND_STEP] }), 'overlaps ecc.steps[0].covers'],
    [withEcc({ steps: [{ ...FIRST_STEP, cover: '' }] }), 'ecc.steps[0] has the unknown key "cover"'],
    [{ ecc: { type: 'hamming', steps: IRREGULAR.ecc.steps } }, 'ecc.steps[0].covers must be 256 whole bytes'],
  ])('is refused with %j', (changes, message) => {
    expect(() => layoutFromJson({ ...IRREGULAR, ...changes }, 'page.json')).toThrow(message);
  });

  it('is read from a file however an editor saved it', () => {
    const text = `\ufeff# My board\n${JSON.stringify(IRREGULAR, null, 2)}`.replaceAll('\n', '\r\n');
    for (const encoding of ['utf8', 'utf16le'])
      expect(layoutToJson(readLayoutFile([Buffer.from(text, encoding)], 'page.json'))).toEqual(IRREGULAR);
    expect(() => readLayoutFile([Buffer.from('// why\n\n{\n  "a": 1,\n}')], 'page.json')).toThrow(
      /^page.json: this is not JSON .* on line 5/,
    );
  });
});

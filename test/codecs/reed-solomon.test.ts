import { describe, expect, it } from 'vitest';
import { filled, toHex } from '../../src/base/bytes.js';
import { Random } from '../../src/base/random.js';
import { ReedSolomon } from '../../src/codecs/ecc/reed-solomon.js';
import { layoutFromJson, layoutToJson } from '../../src/mtd/chip/description/json.js';
import { PageCodec } from '../../src/mtd/chip/page-codec.js';
import { schemeNamed } from '../../src/mtd/chip/schemes/table.js';

const BYTES = 516;
const code = new ReedSolomon(BYTES);

/** A codeword, and a copy in which `count` symbols are damaged. */
function damagedWord(random, count) {
  const whole = random.bytes(BYTES + code.codeBytes);
  code.encode(whole, 0, whole, BYTES);
  const symbols = new Set();
  while (symbols.size < count) symbols.add(random.below(4) ? random.below(BYTES) : BYTES + random.below(8));
  const word = whole.slice();
  let flips = 0;
  for (const symbol of symbols) {
    const width = symbol < BYTES ? 8 : 10;
    const first = symbol < BYTES ? 8 * symbol : 8 * BYTES + 10 * (symbol - BYTES);
    const error = 1 + random.below(2 ** width - 1);
    for (let bit = 0; bit < width; bit++) {
      word[(first + bit) >> 3] ^= ((error >> bit) & 1) << ((first + bit) & 7);
      flips += (error >> bit) & 1;
    }
  }
  return { whole, word, flips };
}

describe("Qualcomm's Reed-Solomon code", () => {
  it('gives the code that qcom-nandc-pagify gives for a sector of ones', () => {
    const result = new Uint8Array(10);
    code.encode(filled(BYTES, 0xff), 0, result);
    expect(toHex(result)).toBe('a8cf56cffa43099f79ff');
  });

  it.each([0, 1, 2, 3, 4])('corrects %i damaged symbols', (count) => {
    const random = new Random(count);
    for (let round = 0; round < 100; round++) {
      const { whole, word, flips } = damagedWord(random, count);
      expect(code.correct(word, 0, word, BYTES)).toBe(flips);
      expect(toHex(word)).toBe(toHex(whole));
    }
  });

  it('reports more, and changes nothing', () => {
    const random = new Random(5);
    for (let round = 0; round < 300; round++) {
      const { word } = damagedWord(random, 5 + random.below(4));
      const before = toHex(word);
      expect(code.correct(word, 0, word, BYTES)).toBeUndefined();
      expect(toHex(word)).toBe(before);
    }
  });

  it.each(['qualcomm-rs', 'qualcomm-rs-boot'])('corrects a written and an erased page of %s', (name) => {
    const json = layoutToJson(schemeNamed(name, { pageSize: 2048, oobSize: 64 }));
    const codec = new PageCodec(layoutFromJson(json, name));
    for (const data of [new Random(1).bytes(2048), filled(2048, 0xff)]) {
      const page = filled(codec.stride, 0xff);
      page.set(data);
      codec.addCodes(page);
      const whole = toHex(page);
      for (const at of [0, 100, 470, 511, 2047]) page[at] ^= 0x20;
      expect(codec.correct(page)).toMatchObject({ state: 'corrected', correctedBits: 5 });
      expect(toHex(page)).toBe(whole);
    }
  });

  it('refuses a message that is too long for the field', () => {
    expect(() => new ReedSolomon(1016)).toThrow(/from 1 to 1015/);
  });
});

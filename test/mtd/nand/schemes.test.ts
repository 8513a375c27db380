import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { describeLayout } from '../../../src/mtd/chip/description/description.js';
import { layoutFromJson, layoutToJson } from '../../../src/mtd/chip/description/json.js';
import { strengthOf } from '../../../src/mtd/chip/ecc/engines.js';
import { PageCodec } from '../../../src/mtd/chip/page-codec.js';
import { freeOffsets } from '../../../src/mtd/chip/page-layout.js';
import { knownSchemes, SCHEME_FAMILIES, schemeNamed } from '../../../src/mtd/chip/schemes/table.js';
import { codewordBits, flipSome, hex, IRREGULAR, LARGE } from './rig.js';

const SEED = Number(process.env.SCHEME_SEED ?? 1);
const ROUNDS = Number(process.env.SCHEME_ROUNDS ?? 3);
const WIDE = { pageSize: 4096, oobSize: 224 };
const run = (start, count) => Array.from({ length: count }, (_, n) => start + n);

/** A page of random data and free bytes, with its codes. */
function writtenPage(codec, random) {
  const { pageSize } = codec.layout;
  const page = Buffer.alloc(codec.stride, 0xff);
  page.set(random.bytes(pageSize));
  for (const offset of freeOffsets(codec.layout)) page[pageSize + offset] = random.below(256);
  codec.addCodes(page);
  return page;
}

function storedPage(name, data, shape = LARGE) {
  const codec = new PageCodec(schemeNamed(name, shape));
  const page = Buffer.alloc(codec.stride, 0xff);
  page.set(data);
  codec.addCodes(page);
  return Buffer.from(codec.toStored(page));
}

/** The share of all words that lie within t bits of some codeword. Only those can be mended wrongly. */
function chanceOfMiss(ecc, length) {
  if (ecc.engine === 'hamming') return 0;
  let words = 1;
  for (let flips = 1; flips <= ecc.t; flips++) words *= (length - flips + 1) / flips / 2 ** ecc.m;
  return words;
}

const LAYOUTS = [
  ...knownSchemes(LARGE),
  ...knownSchemes({ pageSize: 512, oobSize: 16 }),
  ...[
    'bch24-1k',
    'omap-bch16',
    'atmel-12',
    'atmel-24-1k-masked',
    'broadcom-bch12-m14-spare27',
    'broadcom-bch24-1k-spare27',
    'gpmi',
    'gpmi-14-nanddump',
    'gpmi-10-1k',
    'qualcomm-bch8',
    'qualcomm-bch8-x16',
    'qualcomm-bch8-nanddump',
  ].map((name) => schemeNamed(name, WIDE)),
  ...['gpmi-40', 'bch64-1k'].map((name) => schemeNamed(name, { pageSize: 8192, oobSize: 1024 })),
  schemeNamed('gpmi-24-meta', { pageSize: 16384, oobSize: 1280 }),
  { ...layoutFromJson(IRREGULAR, 'page.json'), scheme: 'irregular' },
];

describe('every scheme', () => {
  const coded = LAYOUTS.filter(({ ecc }) => ecc);
  const nameOf = ({ scheme, pageSize }) => `${scheme} on ${pageSize}, seed ${SEED}`;

  it('is among those tried', () => {
    for (const { prefix } of SCHEME_FAMILIES)
      expect(
        LAYOUTS.some(({ scheme }) => scheme.startsWith(prefix)),
        prefix,
      ).toBe(true);
  });

  it('prints as JSON that is accepted, and means the same', () => {
    for (const layout of LAYOUTS) {
      const parsed = layoutFromJson(JSON.parse(JSON.stringify(layoutToJson(layout))), layout.scheme);
      expect({ ...parsed, scheme: layout.scheme }).toEqual(layout);
    }
  });

  it('corrects up to t flips anywhere in each codeword, written or erased', () => {
    const random = new Random(SEED);
    for (const layout of coded) {
      const codec = new PageCodec(layout);
      const description = describeLayout(layout);
      const codewords = description.ecc.steps.map((step) => codewordBits(description, step));
      const t = strengthOf(layout.ecc);
      for (let round = 0; round < ROUNDS; round++) {
        const page = round === 0 ? Buffer.alloc(codec.stride, 0xff) : writtenPage(codec, random);
        const stored = Buffer.from(codec.toStored(page));
        const counts = codewords.map((_, index) =>
          index === round % codewords.length ? t : random.below(t + 1),
        );
        for (const [index, bits] of codewords.entries()) flipSome(stored, bits, counts[index], random);
        const read = codec.fromStored(stored);
        const correctedBits = counts.reduce((total, count) => total + count);
        expect(codec.correct(read), nameOf(layout)).toEqual({
          state: 'corrected',
          correctedBits,
          worstStep: t,
        });
        expect(page.equals(read), nameOf(layout)).toBe(true);
      }
    }
  });

  it("reports more flips, but for the code's own chance of a miss", () => {
    const random = new Random(SEED);
    const misses = { seen: 0, expected: 0 };
    for (const layout of coded) {
      const codec = new PageCodec(layout);
      const description = describeLayout(layout);
      const bits = codewordBits(description, random.pick(description.ecc.steps));
      const chance = chanceOfMiss(layout.ecc, bits.length);
      for (let round = 0; round < ROUNDS; round++) {
        const stored = Buffer.from(codec.toStored(writtenPage(codec, random)));
        // A Hamming code is sure to notice two flips, and no more.
        const extra = layout.ecc.engine === 'hamming' ? 1 : 1 + random.below(4);
        flipSome(stored, bits, strengthOf(layout.ecc) + extra, random);
        const { state } = codec.correct(codec.fromStored(stored));
        if (chance < 1e-6) expect(['uncorrectable', 'unfinished'], nameOf(layout)).toContain(state);
        misses.expected += chance;
        if (state === 'clean' || state === 'corrected') misses.seen++;
      }
    }
    expect(misses.seen).toBeLessThan(misses.expected + 5 * Math.sqrt(misses.expected));
  });

  it('leaves an erased page erased', () => {
    for (const layout of coded) {
      const page = Buffer.alloc(layout.pageSize + layout.oobSize, 0xff);
      new PageCodec(layout).addCodes(page);
      expect(
        page.every((byte) => byte === 0xff),
        nameOf(layout),
      ).toBe(true);
    }
  });
});

describe('the places and codes of', () => {
  const counting = Buffer.from(run(0, 2048));
  const PLAIN_BCH8 = 'a9bcebb1e14d242bbe4146b3d4';
  const MASK_BCH8 = 'ef512e09ed939ac29779e524b5';
  const masked = (BigInt(`0x${PLAIN_BCH8}`) ^ BigInt(`0x${MASK_BCH8}`)).toString(16);
  const zerosThenOob = (name) => hex(storedPage(name, Buffer.alloc(2048)).subarray(2048));

  it("Linux's software BCH", () => {
    expect(hex(storedPage('bch8', counting).subarray(2048))).toBe('ff'.repeat(12) + masked.repeat(4));
    expect(zerosThenOob('bch4')).toBe('ff'.repeat(36) + '2813cc3996ac7f'.repeat(4));
  });

  it('OMAP', () => {
    const oob = (name) => hex(storedPage(name, counting).subarray(2048));
    expect(oob('omap-bch8')).toBe(`ffff${`${PLAIN_BCH8}00`.repeat(4)}${'ff'.repeat(6)}`);
    expect(oob('omap-bch8-sw')).toBe(`ffff${`${masked}ff`.repeat(4)}${'ff'.repeat(6)}`);
    expect(freeOffsets(schemeNamed('omap-bch8', LARGE))).toEqual(run(58, 6));
  });

  it('Atmel', () => {
    expect(zerosThenOob('atmel-8-masked')).toBe('ff'.repeat(12) + 'f78a7490b7c95943e99ea724ad'.repeat(4));
  });

  it('Broadcom', () => {
    const layout = schemeNamed('broadcom-bch4', LARGE);
    expect(freeOffsets(layout)).toEqual([...run(1, 8), ...run(16, 9), ...run(32, 9), ...run(48, 9)]);
    expect(layoutToJson(layout).ecc.steps[0]).toEqual({
      covers: '0+512, 2048+76bit',
      code: '16460bit+52bit',
    });
  });

  it('GPMI', () => {
    const stored = storedPage('gpmi', counting);
    const displaced = 2048 - 10 - 3 * 13;
    expect([stored[0], stored[2048], stored[11]]).toEqual([counting[displaced], 0xff, 1]);
    expect(storedPage('gpmi-noswap', counting)[2048]).toBe(counting[displaced]);
    expect(freeOffsets(schemeNamed('gpmi', LARGE))).toEqual([62, 63]);
    const gathered = storedPage('gpmi-nanddump', counting);
    expect(hex(gathered.subarray(0, 2048 + 23))).toBe(
      hex(counting) + 'ff'.repeat(10) + hex(stored.subarray(522, 535)),
    );
  });

  it('Qualcomm', () => {
    const json = layoutToJson(schemeNamed('qualcomm-bch4', LARGE));
    expect(json.ecc.steps[1]).toEqual({ covers: '528+464, 993+52', code: '1045+7' });
    expect([json.badMark, json.free]).toEqual(['2048+1', '2085+16']);
    expect(layoutToJson(schemeNamed('qualcomm-bch4-nanddump', LARGE)).free).toBe('2085+16');
  });

  it('SPI NAND', () => {
    const layout = schemeNamed('spi-winbond', LARGE);
    expect(freeOffsets(layout)).toEqual([2, 18, 34, 50].flatMap((start) => run(start, 6)));
    expect([layout.ecc, layout.foreignOob]).toEqual([undefined, true]);
  });
});

describe('a name', () => {
  it.each(['bch', 'bch0', 'bch08', 'bch8-', 'bch8-1k-1k', 'atmel-5', 'gpmi-7', 'hamming8', ''])(
    '"%s" is refused with the list of schemes',
    (name) =>
      expect(() => schemeNamed(name, LARGE)).toThrow(/unknown ECC scheme .* atmel-T\[-1k\]\[-masked\]/),
  );

  it.each(['bch16', 'omap-bch16', 'qualcomm-bch8', 'gpmi-10', 'broadcom-bch12'])(
    '%s is refused where the OOB is too small',
    (name) =>
      expect(() => schemeNamed(name, LARGE)).toThrow(/does not fit pages of 2048 bytes with 64 of OOB/),
  );
});

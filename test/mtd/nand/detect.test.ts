import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { describeLayout, layoutOf } from '../../../src/mtd/chip/description/description.js';
import { bytesTouched, gapsBetween, span } from '../../../src/mtd/chip/description/ranges.js';
import { detectNand } from '../../../src/mtd/chip/detect/detect.js';
import { PageCodec } from '../../../src/mtd/chip/page-codec.js';
import { freeOffsets } from '../../../src/mtd/chip/page-layout.js';
import { schemeNamed } from '../../../src/mtd/chip/schemes/table.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { editImage } from '../../../src/node/index.js';
import { flashfs } from '../../support/cli.js';
import { buildBytes, inspect, saved } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise, prose } from '../../support/trees.js';

const PAGES_PER_BLOCK = 64;
const TAGS = 16;
const TAGS_WITH_ECC = 28;
const CLEAN_MARKER = Buffer.from('8519032008000000', 'hex');
const tree = dir({ big: file(noise(60_000)), notes: file(prose(9000)), etc: dir({ id: file('7\n') }) });

const named = (name, pageSize, oobSize) => schemeNamed(name, { pageSize, oobSize });
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A file system's pages, each as its data and what belongs in its free bytes. */
function pagesOf(type, files, pageSize, freeBytes) {
  const eraseSize = PAGES_PER_BLOCK * pageSize;
  const inbandTags = freeBytes < TAGS;
  const options = type === 'jffs2' ? {} : inbandTags ? { inbandTags } : { oobSize: 64, tagsOffset: 0 };
  const bytes = buildBytes(type, files, { pageSize, eraseSize, ...options });
  const stride = pageSize + (options.oobSize ?? 0);
  const tagBytes = freeBytes < TAGS_WITH_ECC ? TAGS : TAGS_WITH_ECC;
  return times(bytes.length / stride, (index) => {
    const page = bytes.subarray(index * stride, (index + 1) * stride);
    const marker = index === 0 ? CLEAN_MARKER.subarray(0, freeBytes) : [];
    return {
      data: page.subarray(0, pageSize),
      free: type === 'jffs2' ? marker : page.subarray(pageSize, pageSize + tagBytes),
    };
  });
}

/** Whole blocks as the chip holds them. Spare bytes that a layout without a code does not explain are noise. */
function dumpOf(type, layout, files = tree) {
  const { pageSize, oobSize } = layout;
  const codec = new PageCodec(layout);
  const free = freeOffsets(layout);
  const pages = pagesOf(type, files, pageSize, free.length);
  const dump = Buffer.alloc(PAGES_PER_BLOCK * (pageSize + oobSize), 0xff);
  for (const [index, content] of pages.entries()) {
    if (content.data.every((byte) => byte === 0xff)) continue;
    const page = Buffer.concat([content.data, Buffer.alloc(oobSize, 0xff)]);
    const standIn = noise(oobSize, index + 2);
    if (!layout.ecc) for (const offset of codec.hiddenOob) page[pageSize + offset] = standIn[offset];
    for (const [place, byte] of content.free.entries()) page[pageSize + free[place]] = byte;
    codec.addCodes(page);
    dump.set(codec.toStored(page), index * page.length);
  }
  return dump;
}

/** Flips up to t bits in every codeword, those of erased pages included. */
function withFlips(dump, layout, seed) {
  const random = new Random(seed);
  const { ecc } = describeLayout(layout);
  const worn = Buffer.from(dump);
  for (let page = 0; page < dump.length; page += layout.pageSize + layout.oobSize) {
    for (const { covers } of ecc.steps) {
      const bytes = bytesTouched([covers[0]]).slice(1, -1);
      for (let left = random.below(ecc.t + 1); left > 0; left--)
        worn[page + bytes[random.below(bytes.length)]] ^= 1 << random.below(8);
    }
  }
  return worn;
}

async function expectRead(dump, { pageSize, oobSize }) {
  const seen = await inspect(dump);
  expectEntries(seen.entries, manifestOf(tree));
  expect(seen.info.geometry).toMatchObject({ pageSize, oobSize });
  expect(seen.findings.filter(({ severity }) => severity === 'error')).toEqual([]);
  return seen;
}

/** Sectors with their codes at `codeAt` in each one's spare bytes. Those follow the sector, or else all the data. */
function invented({
  pageSize = 2048,
  oobSize = 64,
  sector,
  spare,
  codeAt,
  covered = 0,
  isContiguous = false,
  ...code
}) {
  const { bitOrder, codeBytes = Math.ceil((code.m * code.t) / 8), swap, ...bch } = code;
  const count = pageSize / sector;
  const data = times(count, (n) => span(n * (isContiguous ? sector : sector + spare), sector));
  const steps = data.map((range, n) => {
    const start = isContiguous ? pageSize + n * spare : range.end;
    return {
      covers: covered ? [range, span(start, covered)] : [range],
      code: [span(start + codeAt, codeBytes)],
    };
  });
  const taken = [...data, ...steps.flatMap((step) => step.code), ...(swap ? [span(swap[0], 1)] : [])];
  const [first, ...others] = gapsBetween(taken, pageSize + oobSize);
  const free = [{ start: first.start + 2, end: first.end }, ...others].filter(
    ({ start, end }) => end > start,
  );
  const ecc = bch.t ? { engine: 'bch', ...bch, steps } : 'unknown';
  return layoutOf({
    pageSize,
    oobSize,
    bitOrder,
    data,
    free,
    swap,
    badMark: span(swap?.[1] ?? first.start, 1),
    ecc,
  });
}

describe('a dump of a known scheme, with flipped bits', () => {
  it.each([
    ['jffs2', 'bch4', 2048, 64],
    ['yaffs2', 'bch24-1k', 4096, 218],
    ['jffs2', 'omap-bch4', 2048, 64],
    ['yaffs2', 'omap-bch8-sw', 4096, 224],
    ['jffs2', 'atmel-2', 2048, 64],
    ['yaffs2', 'atmel-12-1k-masked', 2048, 112],
    ['yaffs2', 'broadcom-bch4', 2048, 64],
    ['jffs2', 'broadcom-bch8-m14', 4096, 216],
    ['yaffs2', 'gpmi', 2048, 64],
    ['jffs2', 'gpmi-noswap', 2048, 64],
    ['yaffs2', 'gpmi-6', 2048, 128],
    ['jffs2', 'gpmi-nanddump', 2048, 64],
    ['jffs2', 'qualcomm-bch4-nanddump', 2048, 64],
    ['yaffs2', 'qualcomm-bch8', 4096, 256],
  ])('is read: %s with %s on %i+%i', async (type, name, pageSize, oobSize) => {
    const layout = named(name, pageSize, oobSize);
    const dump = withFlips(dumpOf(type, layout), layout, oobSize);
    expect(detectNand(memorySource(dump))).toMatchObject({ layout, phase: 0, others: [], doubt: undefined });
    await expectRead(dump, layout);
  });

  it.each(['bch8', 'gpmi', 'qualcomm-bch4'])('is found behind a header and cut short: %s', async (name) => {
    const layout = named(name, 2048, 64);
    const dump = Buffer.concat([
      noise(301),
      withFlips(dumpOf('jffs2', layout), layout, 5).subarray(0, -1000),
    ]);
    expect(detectNand(memorySource(dump))).toMatchObject({ layout, phase: 301 });
    await expectRead(dump, layout);
  });

  it('is found in a single page', () => {
    const layout = named('bch8', 4096, 224);
    expect(detectNand(memorySource(dumpOf('jffs2', layout).subarray(0, 4320)))).toMatchObject({ layout });
  });

  it('keeps the schemes of its partitions apart', async () => {
    const boot = named('omap-bch8', 2048, 64);
    const root = named('bch4', 2048, 64);
    const codec = new PageCodec(boot);
    const loader = times(2 * PAGES_PER_BLOCK, (index) => {
      const page = Buffer.concat([noise(2048, index + 9), Buffer.alloc(64, 0xff)]);
      codec.addCodes(page);
      return page;
    });
    const dump = Buffer.concat([...loader, withFlips(dumpOf('jffs2', root), root, 3)]);
    expect(detectNand(memorySource(dump))).toMatchObject({
      layout: boot,
      others: [{ layout: root }],
      unexplained: [],
    });
    await expectRead(dump, root);
  });
});

describe('a dump of an unknown controller, with flipped bits', () => {
  const bch13 = { sector: 512, m: 13, polynomial: 0x2027 };
  const bch14 = { sector: 1024, m: 14, polynomial: 0x4443 };
  it.each([
    ['jffs2', 'codes with nothing between', { ...bch13, t: 8, spare: 13, codeAt: 0, bitOrder: 'lsb' }],
    ['yaffs2', 'free bytes, then the code', { ...bch13, t: 4, spare: 16, codeAt: 8, mask: 'erased' }],
    ['yaffs2', 'covered free bytes', { ...bch14, t: 8, spare: 32, codeAt: 16, covered: 16 }],
    ['jffs2', 'a larger page', { ...bch14, t: 24, pageSize: 4096, oobSize: 224, spare: 56, codeAt: 0 }],
    ['jffs2', 'a swapped mark', { ...bch13, t: 4, spare: 16, codeAt: 8, covered: 1, swap: [2096, 2048] }],
    ['yaffs2', 'codes after all the data', { ...bch13, t: 4, spare: 7, codeAt: 30, isContiguous: true }],
    ['jffs2', 'codes in slices of the OOB', { ...bch13, t: 6, spare: 16, codeAt: 5, isContiguous: true }],
  ])('has its code recovered: %s with %s', async (type, _, options) => {
    const layout = invented(options);
    const seen = await expectRead(withFlips(dumpOf(type, layout), layout, 7), layout);
    expect(seen.findings.map(({ code }) => code)).not.toContain('ecc-unverified');
  });

  it.each([
    ['two blocks', 128],
    ['a dump that is cut short', 100],
  ])('is edited only once the size of its pages is given: %s', async (_, pageCount) => {
    const shape = { pageSize: 4096, oobSize: 224 };
    const dump = Buffer.alloc(pageCount * (shape.pageSize + shape.oobSize), 0xff);
    dump.set(dumpOf('jffs2', invented({ ...bch14, ...shape, t: 24, spare: 56, codeAt: 0 })));
    const addFile = (image) => image.writeFile('/added', 'text');
    const path = saved(dump);
    await expect(editImage(path, addFile)).rejects.toThrow(/may be larger.*give --page-size/);
    expect(readFileSync(path).equals(dump)).toBe(true);
    await editImage(path, addFile, shape);
    const seen = await inspect(path);
    expect(seen.entries.map(({ path }) => path)).toContain('/added');
    expect(seen.errors).toEqual([]);
  });
});

describe('a dump with no code that can be checked', () => {
  const irregular = layoutOf({
    pageSize: 2048,
    oobSize: 64,
    data: [span(0, 1040), span(1054, 994), span(2050, 14)],
    free: [span(2064, 34)],
    badMark: span(2048, 2),
    ecc: 'unknown',
  });
  it.each([
    ['jffs2', 'interleaved sectors', invented({ sector: 512, spare: 16, codeAt: 6, codeBytes: 10 })],
    [
      'yaffs2',
      'tags after interleaved sectors',
      invented({ sector: 512, spare: 6, codeAt: 0, codeBytes: 6 }),
    ],
    ['jffs2', 'an irregular page', irregular],
    ['yaffs2', 'an irregular page', irregular],
    ['jffs2', 'on-die ECC', named('spi-winbond', 2048, 64)],
    ['yaffs2', 'on-die ECC', named('spi-micron', 2048, 64)],
  ])('is read, and called unverified: %s with %s', async (type, _, layout) => {
    const seen = await expectRead(dumpOf(type, layout), layout);
    expect(seen.findings.map(({ code }) => code)).toContain('ecc-unverified');
  });

  const unguessable = { pageSize: 2048, oobSize: 64, badMark: span(2048, 2), ecc: 'unknown' };
  const data = [span(0, 1000), span(1014, 1034), span(2050, 14)];

  it('is not read as sound where codes lie among the data of YAFFS2', () => {
    const layout = layoutOf({ ...unguessable, data, free: [span(2064, 34)] });
    const { status, stderr } = flashfs(['cat', saved(dumpOf('yaffs2', layout)), '/big']);
    expect(String(stderr)).toContain('misplaced-data');
    expect(status).toBe(3);
  });

  it('is not read as sound where erased bytes lie among the data of YAFFS2', async () => {
    const layout = layoutOf({ ...unguessable, data, free: [span(2064, 34)] });
    const dump = dumpOf('yaffs2', layout, dir({ a: file(noise(3300)), b: file(noise(5500)) }));
    for (let page = 0; page < dump.length; page += 2112) dump.fill(0xff, page + 1000, page + 1014);
    expect((await inspect(dump)).errors.map(({ code }) => code)).toContain('misplaced-data');
  });
});

it.each([
  ['noise', noise(64 * 2112)],
  ['erased flash', Buffer.alloc(64 * 2112, 0xff)],
  ['zeros', Buffer.alloc(64 * 2112)],
  ['JFFS2 on NOR', buildBytes('jffs2', tree, { eraseSize: 4096, size: 33 * 4096 })],
  ['YAFFS2 with inband tags', buildBytes('yaffs2', tree, { inbandTags: true })],
])('finds no NAND in %s', (_, bytes) => {
  expect(detectNand(memorySource(bytes))).toBeUndefined();
});

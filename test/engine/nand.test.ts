import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { namePattern, SCHEME_FAMILIES } from '../../src/mtd/chip/schemes/table.js';
import {
  assembleChip,
  convertImage,
  editEnvironment,
  editImage,
  openImage,
  readEnvironment,
  readPartitions,
  repairImage,
} from '../../src/node/index.js';
import { environment } from '../support/boot.js';
import { flashfs, scratch } from '../support/cli.js';
import { buildBytes, flipped, inspect, saved } from '../support/images.js';
import { examplesIn, pageText } from '../support/manual.js';
import { dir, file, noise, sha256 } from '../support/trees.js';

const PAGE = 2048;
const STRIDE = PAGE + 64;
const BLOCK = 64 * PAGE;
const PAGES = { pageSize: PAGE, oobSize: 64 };
const CHIP = { eraseSize: BLOCK, size: 6 * BLOCK };
const CONTENT = noise(20_000);
const IRREGULAR = JSON.parse(examplesIn('docs/nand.md', 'json')[0]);

const built = (type, ecc, options = {}) =>
  buildBytes(type, dir({ a: file(CONTENT) }), { ...CHIP, ecc, ...options });
const erased = (length) => Buffer.alloc(length, 0xff);

async function outputOf(write) {
  let bytes = Buffer.alloc(0);
  const result = await write((image) => {
    bytes = Buffer.from(image);
  });
  return { ...result, bytes };
}

const converted = (input, options) => outputOf((output) => convertImage(input, output, options));

/** Far more flips than any of the codes here corrects. */
function wrecked(bytes, page) {
  const copy = Buffer.from(bytes);
  for (let at = 100; at < 140; at++) copy[page * STRIDE + at] ^= 0x11;
  return copy;
}

describe('a file system on raw NAND', () => {
  it.each([
    ['jffs2', 'bch8'],
    ['jffs2', 'omap-bch8'],
    ['jffs2', 'broadcom-bch4'],
    ['jffs2', 'gpmi'],
    ['jffs2', IRREGULAR],
    ['yaffs2', 'bch4'],
    ['yaffs2', 'broadcom-bch4'],
    ['yaffs2', 'qualcomm-bch4'],
  ])('is built, corrected, edited and rebuilt as %s with %j', async (type, ecc) => {
    const given = typeof ecc === 'string' ? {} : { ecc };
    const image = built(type, ecc);
    const worn = flipped(image, 3 * STRIDE + 100, 0x07);
    const before = await inspect(worn, given);
    expect(before.findings).toMatchObject([{ message: 'ECC corrected 3 flipped bits in 1 page' }]);
    expect(before.entries.find(({ path }) => path === '/a').sha256).toBe(sha256(CONTENT));

    const change = (each) => each.writeFile('/b', noise(9000, 2));
    const edited = await outputOf((output) => editImage(image, change, { ...given, output }));
    expect((await inspect(edited.bytes, given)).codes).toEqual([]);
    expect(edited.bytes.subarray(-STRIDE)).toEqual(erased(STRIDE));
    const { nand } = await readPartitions(edited.bytes, given);
    expect(nand).toMatchObject({ verified: true, correctedBits: 0, uncorrectablePages: 0 });
    expect(nand.scheme).toBe(typeof ecc === 'string' ? ecc : 'custom');
    expect((await inspect(edited.bytes, { ecc: nand.layout })).codes).toEqual([]);
    expect(before.info.mkfs).toContain(typeof ecc === 'string' ? `--ecc ${ecc}` : `--ecc '{"pageSize":2048`);
  });

  it('has its clean marker cut to the free bytes', () => {
    const lastOob = built('jffs2', 'omap-bch8')
      .subarray(5 * 64 * STRIDE + PAGE)
      .subarray(0, 64);
    expect(lastOob.toString('hex')).toBe(`${'ff'.repeat(58)}851903200800`);
  });

  it.each(['jffs2', 'yaffs2'])('names the file in a page beyond correction, in %s', async (type) => {
    const image = await openImage(wrecked(built(type, 'bch4'), 3));
    expect(image.check().find(({ code }) => code === 'ecc-failed')).toMatchObject({
      severity: 'error',
      paths: ['/a'],
    });
    expect(image.map().flips).toMatchObject({ uncorrectablePages: 1, blocks: [{ offset: 0 }] });
  });

  it('is not built with a code that we cannot compute', () => {
    expect(() => built('jffs2', 'spi-winbond')).toThrow('cannot compute the ECC of spi-winbond');
  });

  it('takes a description from a file, and keeps it with --like', () => {
    const at = scratch();
    writeFileSync(at('page.json'), JSON.stringify(IRREGULAR));
    const dump = saved(built('jffs2', 'atmel-8'));
    expect(flashfs(['mkfs', '--like', dump, dump, at('same')]).status).toBe(0);
    expect(flashfs(['info', '--json', at('same')]).json().nand.scheme).toBe('atmel-8');
    expect(flashfs(['mkfs', '--like', dump, '--ecc', at('page.json'), dump, at('other')]).status).toBe(0);
    expect(flashfs(['cat', '--ecc', at('page.json'), at('other'), '/a']).status).toBe(0);
    expect(flashfs(['rm', '--ecc', at('page.json'), at('other'), '/a', '-o', at('page.json')]).status).toBe(
      2,
    );
    expect(JSON.parse(readFileSync(at('page.json'), 'utf8'))).toEqual(IRREGULAR);
  });
});

describe('convert', () => {
  const plain = Buffer.concat([noise(20 * PAGE), erased(44 * PAGE)]);

  it.each(['hamming', 'gpmi', 'qualcomm-bch4'])(
    'adds %s to plain data, and takes it off again',
    async (to) => {
      const { bytes } = await converted(plain, { to, ...PAGES });
      expect(bytes.subarray(20 * STRIDE).equals(erased(44 * STRIDE))).toBe(true);
      const worn = flipped(bytes, STRIDE + 50, 0x04);
      expect((await readPartitions(worn)).nand).toMatchObject({ scheme: to, correctedBits: 1 });
      const back = await converted(worn, { to: 'data' });
      expect(back).toMatchObject({ from: to, correctedBits: 1, findings: [] });
      expect(back.bytes.equals(plain)).toBe(true);
    },
  );

  it.each([
    ['jffs2', 'omap-bch8'],
    ['jffs2', 'broadcom-bch4'],
    ['yaffs2', 'broadcom-bch4'],
  ])('gives the image that mkfs builds, for %s with %s and a bad block', async (type, to) => {
    const result = await converted(built(type, 'bch4', { badBlocks: [2] }), { to });
    expect(result.findings).toEqual([]);
    expect(result.bytes.equals(built(type, to, { badBlocks: [2] }))).toBe(true);
  });

  it('says that tags do not fit', async () => {
    const { findings } = await converted(built('yaffs2', 'bch4'), { to: 'gpmi' });
    expect(findings).toMatchObject([{ code: 'oob-dropped', severity: 'error' }]);
  });

  it.each(['hamming', 'omap-bch8'])('gives a page beyond correction no valid %s code', async (to) => {
    const dump = wrecked((await converted(plain, { to: 'bch4', ...PAGES })).bytes, 5);
    const { bytes, findings } = await converted(dump, { to });
    expect(findings).toMatchObject([{ code: 'ecc-failed', severity: 'error', offset: 5 * STRIDE }]);
    expect((await readPartitions(bytes)).nand).toMatchObject({ scheme: to, uncorrectablePages: 1 });
  });
});

describe('a whole chip', () => {
  const mtdparts = 'mtdparts=nand:128k(boot),128k(env),-(data)';
  const boot = noise(30 * PAGE, 5);
  const parts = { boot, env: environment([mtdparts, 'a=1']), data: built('jffs2', 'bch4') };
  const chipWith = async (ecc) => {
    const options = { mtdparts, size: 8 * BLOCK, eraseSize: BLOCK, ecc, parts };
    return (await outputOf((output) => assembleChip(output, options))).bytes;
  };

  it.each(['omap-bch8', 'gpmi'])(
    'is assembled, and its table and variables are corrected, with %s',
    async (ecc) => {
      const chip = await chipWith(ecc);
      expect(chip.subarray(128 * STRIDE).equals(built('jffs2', ecc))).toBe(true);
      const worn = flipped(chip, 64 * STRIDE + 20, 0x03);
      expect((await readPartitions(worn)).partitions.map(({ name }) => name)).toEqual([
        'boot',
        'env',
        'data',
      ]);
      const { bytes } = await outputOf((output) => editEnvironment(worn, { a: '2' }, { output }));
      expect((await readEnvironment(bytes)).variables.a).toBe('2');
      expect((await readPartitions(bytes)).nand).toMatchObject({ correctedBits: 0, uncorrectablePages: 0 });
    },
  );

  it('keeps its variables from being written with an ECC that their pages contradict', async () => {
    const chip = await chipWith('bch8');
    const change = (ecc) => outputOf((output) => editEnvironment(chip, { a: '2' }, { output, ecc }));
    await expect(change('bch4')).rejects.toThrow('they pass the ECC of bch8');
    expect((await readEnvironment((await change('bch8')).bytes)).variables.a).toBe('2');
  });

  it('never passes on a raw page that is beyond correction', async () => {
    const dump = saved(wrecked(await chipWith('bch8'), 2));
    expect(flashfs(['extract', '--all', dump, scratch()('out')]).status).toBe(3);
    expect(flashfs(['fsck', dump]).status).toBe(4);
    expect(flashfs(['diff', dump, dump]).stderr).toContain('ecc-failed');
    const map = flashfs(['map', dump]);
    expect(map.stdout).toContain('1 page beyond correction');
    expect(map.status).toBe(3);
  });
});

it('has every scheme in the manual', () => {
  for (const family of SCHEME_FAMILIES)
    expect(pageText('docs/nand.md')).toContain(`\`${namePattern(family)}\``);
});

it.each([
  ['jffs2', 'bch4'],
  ['jffs2', 'omap-bch8'],
  ['yaffs2', 'none'],
])('changes no %s image with --ecc %s when its pages verify under another scheme', async (type, ecc) => {
  const bytes = built(type, type === 'jffs2' ? 'bch8' : 'bch4');
  const path = saved(bytes);
  await expect(repairImage(path, { ecc })).rejects.toThrow('they pass the ECC of bch');
  await expect(editImage(path, (image) => image.mkdir('/d'), { ecc })).rejects.toThrow('leave --ecc out');
  expect(readFileSync(path).equals(bytes)).toBe(true);
});

import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { buildBytes, flipped, inspect, structuresOf } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise, prose, sha256 } from '../../support/trees.js';
import { data, entry, imageOf } from './nodes.js';

const content = Buffer.concat([noise(4096), prose(4096), noise(4096, 2)]);
const tree = dir({
  etc: dir({ big: file(content, { xattrs: { 'user.k': 'v' } }), small: file('hello') }),
  z: file(noise(9000, 3)),
});
const image = buildBytes('jffs2', tree, { eraseSize: 8192, size: 81_920, summary: true });
const structures = await structuresOf(image);
const secondPage = structures.find(({ path, fields }) => path === '/etc/big' && fields.start === 4096);

describe('one flipped bit', () => {
  it.each([
    ['header-crc', 5],
    ['node-crc', 13],
    ['node-crc', 45],
    ['data-crc', 80],
  ])('is reported as %s, with the file and its bytes', async (code, at) => {
    const { errors, entries } = await inspect(flipped(image, secondPage.offset + at));
    const ranges = [{ start: 4096, end: 8192 }];
    expect(errors).toMatchObject([{ code, offset: secondPage.offset, paths: ['/etc/big'], ranges }]);
    const survivors = Buffer.from(content).fill(0, 4096, 8192);
    expect(entries.find(({ path }) => path === '/etc/big').sha256).toBe(sha256(survivors));
  });

  it('in a name is reported with the true name, and its file as an orphan', async () => {
    const { offset } = structures.find(({ fields }) => fields.name === 'small');
    const { errors } = await inspect(flipped(image, offset + 42));
    expect(errors).toMatchObject([{ code: 'name-crc', paths: ['/etc/small'] }, { code: 'orphan' }]);
  });

  it('is an error wherever in a node it lies', async () => {
    const random = new Random(1);
    for (const { offset, length, kind } of structures) {
      for (const at of [
        0,
        3,
        11,
        random.below(length),
        random.below(length),
        length - (kind === 'xattr' ? 4 : 1),
      ]) {
        // Bit 5 is left out: in the type, clearing it is how a node is marked obsolete.
        const mask = 1 << random.pick([0, 1, 2, 3, 4, 6, 7]);
        const { errors, info } = await inspect(flipped(image, offset + at, mask), { eraseSize: 8192 });
        // A block's last node that lacks one bit at its very end is what a power cut leaves.
        if (!(at === length - 1 && info.needsReplay))
          expect(errors, `${kind} at ${offset} + ${at}`).not.toEqual([]);
      }
    }
  });

  it('on NAND is corrected, and two are an error', async () => {
    const nand = buildBytes('jffs2', tree, { pageSize: 512, oobSize: 16 });
    const once = await inspect(flipped(nand, 528 * 3 + 9));
    expectEntries(once.entries, manifestOf(tree));
    expect(once.findings).toMatchObject([{ code: 'ecc-corrected', severity: 'note', offset: 528 * 3 }]);
    expect((await inspect(flipped(nand, 528 * 3 + 9, 0x11))).codes).toEqual(['ecc-failed', 'data-crc']);
  });
});

describe('lost space', () => {
  it.each([0x00, 0xff, 0x5a])('is noticed when a block is overwritten with %i', async (value) => {
    const { errors } = await inspect(Buffer.from(image).fill(value, 8192, 16_384));
    expect(errors.flatMap(({ paths }) => paths)).toContain('/etc/big');
  });

  it.each([0x00, 0xff, 0x5a])('is noticed when the first block is overwritten with %i', async (value) => {
    expect((await inspect(Buffer.from(image).fill(value, 0, 8192))).errors).not.toEqual([]);
  });

  it('is noticed wherever the image is cut off', async () => {
    for (const { offset, length, live } of structures.slice(3)) {
      for (const end of live ? [offset, offset + (length >> 1)] : []) {
        const { errors, entries } = await inspect(image.subarray(0, end));
        if (entries.length > 0) expect(errors, `cut at ${end}`).not.toEqual([]);
      }
    }
  });

  it('is noticed when a block starts erased, which hides the rest from Linux', async () => {
    expect((await inspect(Buffer.from(image).fill(0xff, 8192, 8192 + 256))).codes).toContain('hidden-nodes');
  });
});

it('takes a last write that stopped at any byte for a power cut', async () => {
  const last = data(2, 2, 0, 'new text', 8);
  for (let written = 1; written < last.length; written++) {
    const torn = imageOf([entry(1, 1, 'f', 2), data(2, 1, 0, 'old', 3), last.subarray(0, written)]);
    const { findings, entries } = await inspect(torn);
    expect(findings, `${written} bytes`).toMatchObject([{ code: 'torn-write', severity: 'note' }]);
    expect(entries[0].sha256).toBe(sha256('old'));
  }
});

it('finds a summary that disagrees with its block', async () => {
  const stale = Buffer.from(image);
  stale[secondPage.offset + 3] &= ~0x20;
  expect((await inspect(stale)).codes).toContain('summary-mismatch');
});

it('says so when the given erase size is too small', async () => {
  expect((await inspect(image, { eraseSize: 4096 })).codes).toContain('node-overrun');
});

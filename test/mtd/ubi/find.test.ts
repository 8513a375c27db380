import { describe, expect, it } from 'vitest';
import { memorySource } from '../../../src/mtd/store/source.js';
import { findUbi } from '../../../src/mtd/ubi/find/find.js';
import { pebSizeOf, planUbi } from '../../../src/mtd/ubi/geometry.js';
import { formatted, GEOMETRIES, imageOf, nand, randomBytes } from '../../support/ubi-layer.js';

const { nor } = GEOMETRIES;
const BLOCK = 4096;
const blank = (length) => Buffer.alloc(length, 0xff);
const norImage = (blocks?, imageSeq = 7) => imageOf(formatted(nor, blocks, { imageSeq }));
const find = (parts, search = {}) => findUbi(memorySource(Buffer.concat(parts)), { hints: {}, ...search });

describe('the geometry', () => {
  it.each([
    ['NOR', nor, undefined, undefined],
    ['NOR with odd blocks', planUbi({ kind: 'nor', eraseSize: 3 * BLOCK }), undefined, undefined],
    ['sub-pages', nand(2048, 16, undefined, 512), 512, 'inferred'],
    ['no sub-pages', nand(2048, 16), 2048, 'assumed'],
    ['Hamming', nand(512, 32, 'hamming', 256), 256, 'inferred'],
    ['OOB without a code', nand(2048, 16, 'none'), 2048, 'inferred'],
    ['an interleaved page', nand(2048, 16, 'gpmi'), 2048, 'inferred'],
  ])('is found for %s', (_, geometry, subPageSize, pageSource) => {
    const image = imageOf(formatted(geometry, 12));
    const found = find([image]);
    const { kind, pageSize, oobSize } = found.geometry.flash;
    expect(geometry.flash).toMatchObject(kind === 'nor' ? { kind } : { kind, pageSize, oobSize });
    expect(pebSizeOf(found.geometry.flash)).toBe(pebSizeOf(geometry.flash));
    expect([found.offset, found.size, found.subPageSize]).toEqual([0, image.length, subPageSize]);
    expect(found.sources.pageSize).toBe(pageSource);
  });

  it('is not taken from an erase size that the headers contradict', () => {
    const found = find([norImage(12)], { hints: { eraseSize: BLOCK / 2 } });
    expect(found).toMatchObject({ geometry: nor, sources: { eraseSize: 'inferred' } });
  });

  it('is not misled by an image inside a volume', () => {
    const image = norImage(12);
    image.copy(image, 4 * BLOCK + 136, 0, 128);
    expect(find([image]).geometry).toEqual(nor);
  });
});

describe('the place', () => {
  const loader = Buffer.concat([Buffer.from('UBI#UBI!'), randomBytes(1001)]);
  const halfErased = Buffer.concat([blank(1024), randomBytes(BLOCK - 1024)]);
  const leftover = norImage(12, 9).subarray(-BLOCK);
  const [first, rest] = [norImage(12).subarray(0, 6 * BLOCK), norImage(12).subarray(6 * BLOCK)];

  it.each([
    ['between other data', [loader, norImage(), loader], loader.length, 5],
    ['after a blank first block', [blank(BLOCK), norImage(12)], 0, 13],
    ['with padding to the end', [norImage(), blank(9 * BLOCK)], 0, 14],
    ['before blank blocks and a neighbour', [norImage(12), blank(BLOCK), loader], 0, 12],
    ['before another UBI', [norImage(12), norImage(12, 9)], 0, 12],
    ['before the same image again', [norImage(12), norImage(12)], 0, 12],
    ['around a leftover and a wrecked block', [first, leftover, randomBytes(BLOCK), rest], 0, 14],
    ['after a leftover', [leftover, norImage(12)], 0, 13],
    ['with a half-erased block that it needs', [norImage(10).subarray(0, -BLOCK), halfErased], 0, 10],
    ['before a block that only looks half erased', [norImage(10), halfErased], 0, 10],
  ])('is found %s', (_, parts, offset, blocks) => {
    expect(find(parts)).toMatchObject({ offset, size: blocks * BLOCK });
  });

  it('includes a bad first block', () => {
    const image = imageOf(formatted(nand(512, 32, 'hamming'), 12, { badBlocks: [0] }));
    expect(find([image])).toMatchObject({ offset: 0, size: image.length });
  });

  it('is all of a partition', () => {
    const parts = [randomBytes(BLOCK), norImage(12), leftover];
    expect(find(parts, { bounded: true })).toMatchObject({ offset: 0, size: 14 * BLOCK });
  });

  it('is nowhere for a bare magic, or past the limits of the search', () => {
    expect(find([loader])).toBeUndefined();
    expect(find([loader, norImage()], { atStart: true })).toBeUndefined();
    expect(find([loader, norImage()], { before: loader.length })).toBeUndefined();
  });
});

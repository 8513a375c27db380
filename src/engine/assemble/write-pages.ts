// Writes one part into a partition of NAND, as nandwrite does. Every page that `assemble` programs goes through here.

import { concat, ERASED, filled, isFilled } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { hex } from '../../base/numbers.js';
import { NandFlash, type NandGeometry } from '../../mtd/chip/nand.js';
import { badMarkOffset, codeOffsets, strideOf } from '../../mtd/chip/page-layout.js';
import { Partition } from '../../mtd/partition/partition.js';
import { Medium } from '../../mtd/store/medium.js';
import type { Store } from '../../mtd/store/store.js';
import { badBlockOffsets } from '../chip/pages.js';
import type { Part } from './part.js';

interface PartPage {
  data: Uint8Array;
  /** Without the ECC, which the chip adds. */
  oob?: Uint8Array;
}

export interface PartPages {
  /** In data bytes. */
  size: number;
  pages: Iterable<PartPage>;
}

/** A last page that is not full is padded with erased bytes. */
export function dataPages({ source }: Part, pageSize: number): PartPages {
  function* pages(): Generator<PartPage> {
    for (let at = 0; at < source.size; at += pageSize) {
      const data = source.read(at, pageSize);
      yield { data: data.length < pageSize ? concat([data, filled(pageSize - data.length, ERASED)]) : data };
    }
  }
  return { size: source.size, pages: pages() };
}

/** The pages of a part that has OOB bytes, corrected, and without the blocks that are marked bad in it. */
export function pagesWithOob({ name, source, located }: Part, geometry: NandGeometry): PartPages {
  const { pageSize, pagesPerBlock } = geometry;
  const stride = strideOf(geometry);
  const flash = new NandFlash(new Partition(source).medium, geometry);
  for (const offset of located ? badBlockOffsets(source, located) : [])
    flash.treatAsBad(Math.floor(offset / (stride * pagesPerBlock)));
  const good = Array.from({ length: Math.ceil(source.size / stride) }, (_, page) => page).filter(
    (page) => !flash.isBad(Math.floor(page / pagesPerBlock)),
  );
  function* pages(): Generator<PartPage> {
    for (const number of good) {
      const { data, oob, state } = flash.readPage(number);
      // A fresh code would make the damage look like sound data.
      if (state === 'uncorrectable' || state === 'unfinished')
        throw new FlashfsError('corrupt', `${name}: the page at ${hex(number * stride)} fails its ECC`);
      yield { data, oob };
    }
  }
  return { size: good.length * pageSize, pages: pages() };
}

/** Whether the part's first written page has something of its own where a bad-block mark would be. */
export function usesMarkByte(part: Part, geometry: NandGeometry): boolean {
  for (const { oob } of pagesWithOob(part, geometry).pages)
    if (oob && !isFilled(oob, ERASED)) return oob[badMarkOffset(geometry.pageSize)] !== ERASED;
  return false;
}

/**
 * Fills `store` with the partition. The pages go into the good blocks in order, and must fit. A blank page stays
 * erased, ECC included, so that a file system can still program it. Bad blocks are left erased for the caller to mark.
 */
export function writePages(
  store: Store,
  geometry: NandGeometry,
  badBlocks: ReadonlySet<number>,
  name: string,
  pages: Iterable<PartPage>,
): void {
  // The part's own OOB bytes may lie where a bad-block mark would, so `badBlocks` alone says what is bad.
  const flash = new NandFlash(new Medium(store), { ...geometry, free: undefined, badMark: undefined });
  const codes = codeOffsets(geometry.ecc);
  let page = 0;
  for (const { data, oob } of pages) {
    while (badBlocks.has(Math.floor(page / geometry.pagesPerBlock))) page += geometry.pagesPerBlock;
    const clash = oob && codes.find((offset) => oob[offset] !== ERASED);
    if (clash !== undefined) {
      const advice = '--data-ecc-offset moves that, and --data-ecc none leaves it out';
      throw new FlashfsError(
        'invalid',
        `${name} uses byte ${clash} of the OOB, where the chip has its ECC; ${advice}`,
      );
    }
    if (!isFilled(data, ERASED) || (oob && !isFilled(oob, ERASED))) flash.programPage(page, data, oob);
    page++;
  }
}

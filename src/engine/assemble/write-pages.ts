// Writes one part into a partition of NAND, as nandwrite does. Every page that `assemble` programs goes through here.

import { concat, ERASED, filled, isFilled } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { hex } from '../../base/numbers.js';
import { NandFlash, type NandGeometry } from '../../mtd/chip/nand.js';
import { badMarkOffset, codeOffsets, type PageLayout, strideOf } from '../../mtd/chip/page-layout.js';
import { Partition } from '../../mtd/partition/partition.js';
import { Medium } from '../../mtd/store/medium.js';
import type { Store } from '../../mtd/store/store.js';
import { badBlockOffsets } from '../chip/pages.js';
import { FreeBytes } from '../nand/recode.js';
import type { Part } from './part.js';

interface PartPage {
  data: Uint8Array;
  /** Without the ECC, which the chip adds. */
  oob?: Uint8Array;
  /** It has a clean marker and is yet to be programmed, so it gets no code. */
  isOnlyMarked?: boolean;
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

/**
 * The pages of a part that has OOB bytes, corrected, and without the blocks that are marked bad in it.
 * With `movedTo`, their free bytes are put in those of that layout.
 */
export function pagesWithOob(
  { name, source, located }: Part,
  geometry: NandGeometry,
  movedTo?: PageLayout,
): PartPages {
  const { pageSize, pagesPerBlock } = geometry;
  const stride = strideOf(geometry);
  // A code that we cannot compute has to be copied, so it must not be hidden.
  const shown = geometry.foreignOob ? { ...geometry, free: undefined } : geometry;
  const flash = new NandFlash(new Partition(source).medium, shown);
  const free = movedTo && new FreeBytes(geometry, movedTo);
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
      if (!free) {
        yield { data, oob };
        continue;
      }
      const moved = filled(oob.length, ERASED);
      const { holds, fits } = free.carry(oob, moved);
      if (!fits)
        throw new FlashfsError('invalid', `${name} has more OOB data than fits beside the chip's ECC`);
      yield { data, oob: moved, isOnlyMarked: holds === 'marker' && isFilled(data, ERASED) };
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
  for (const { data, oob, isOnlyMarked } of pages) {
    while (badBlocks.has(Math.floor(page / geometry.pagesPerBlock))) page += geometry.pagesPerBlock;
    const clash = oob && codes.find((offset) => oob[offset] !== ERASED);
    if (clash !== undefined) {
      const advice = 'move the ECC with --data-ecc-offset, or leave it out with --data-ecc none';
      throw new FlashfsError(
        'invalid',
        `${name} uses byte ${clash} of the OOB, where the chip has its ECC; ${advice}`,
      );
    }
    if (oob && isOnlyMarked) flash.programOob(page, oob);
    else if (!isFilled(data, ERASED) || (oob && !isFilled(oob, ERASED))) flash.programPage(page, data, oob);
    page++;
  }
}

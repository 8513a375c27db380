// The options that build a UBI, and the flash that they describe.

import { FlashfsError } from '../../base/errors.js';
import { isPowerOfTwo, KIB } from '../../base/numbers.js';
import { type BuildOptions, FILE_SYSTEM_OPTIONS } from '../../formats/ubifs/mkfs/options.js';
import { eccOptionOf, layoutToWrite, pageJsonOf, schemeNameOf } from '../../mtd/chip/ecc-choice.js';
import { type PageLayout, SMALL_PAGE } from '../../mtd/chip/page-layout.js';
import type { FoundUbi } from '../../mtd/ubi/find/find.js';
import type { FlashGeometry } from '../../mtd/ubi/geometry.js';
import { HEADER_SIZE } from '../../mtd/ubi/layout.js';
import type { Ubi } from '../../mtd/ubi/ubi.js';
import { OPTIONS, type OptionSpec, type OptionValues } from '../../vfs/contract/options.js';

/** The volume that is built, and that is opened among several, unless another is named. */
export const DEFAULT_VOLUME = 'rootfs';

export interface UbiOptions extends BuildOptions {
  subPageSize?: number;
  vidOffset?: number;
  imageSeq?: number;
  volume?: string;
}

export const BUILD_OPTIONS: readonly OptionSpec[] = [
  OPTIONS.size,
  OPTIONS.eraseSize,
  OPTIONS.pageSize,
  {
    name: 'subPageSize',
    kind: 'size',
    help: 'the smallest part of a page that can be written separately',
    replacedBy: ['pageSize'],
  },
  {
    name: 'vidOffset',
    kind: 'size',
    help: "the offset of UBI's VID header in an erase block",
    replacedBy: ['pageSize', 'subPageSize'],
  },
  OPTIONS.oobSize,
  OPTIONS.ecc,
  OPTIONS.nand,
  OPTIONS.badBlocks,
  { name: 'volume', kind: 'text', help: `the volume's name; ${DEFAULT_VOLUME} by default` },
  {
    name: 'imageSeq',
    kind: 'number',
    help: "UBI's image sequence number; by default it is derived from the input",
  },
  ...FILE_SYSTEM_OPTIONS,
];

/** What most chips have. */
const USUAL = { pageSize: 2 * KIB, pagesPerBlock: 64, smallPagesPerBlock: 32, norEraseSize: 128 * KIB };
/** A flash that writes in smaller units than this is NOR. */
const SMALLEST_PAGE = 256;

/** It is NAND unless the page size is 1, as in ubinize. An OOB holds Linux's Hamming code, unless `ecc` names another. */
export function planFlash(options: UbiOptions): FlashGeometry {
  const { pageSize, oobSize, ecc, nand } = options;
  if (pageSize === 1) {
    if (nand || oobSize || ecc !== undefined)
      throw new FlashfsError('usage', '--page-size 1 means NOR, which takes no --nand, --oob-size or --ecc');
    return { kind: 'nor', eraseSize: options.eraseSize ?? USUAL.norEraseSize };
  }
  const hasOob = oobSize === undefined ? ecc !== undefined : oobSize > 0;
  if (!hasOob && ecc !== undefined && ecc !== 'none') throw new FlashfsError('usage', '--ecc needs an OOB');
  const layout = hasOob
    ? layoutToWrite(ecc ?? 'hamming', { pageSize, oobSize })
    : { pageSize: pageSize ?? USUAL.pageSize, oobSize: 0 };
  if (!isPowerOfTwo(layout.pageSize) || layout.pageSize < SMALLEST_PAGE)
    throw new FlashfsError(
      'usage',
      `--page-size must be a power of two from ${SMALLEST_PAGE} on, or 1 for NOR`,
    );
  const usualPages = layout.pageSize <= SMALL_PAGE ? USUAL.smallPagesPerBlock : USUAL.pagesPerBlock;
  const { eraseSize = usualPages * layout.pageSize } = options;
  if (eraseSize % layout.pageSize !== 0)
    throw new FlashfsError('usage', `--erase-size must be a whole number of ${layout.pageSize}-byte pages`);
  return { kind: 'nand', ...layout, pagesPerBlock: eraseSize / layout.pageSize };
}

/** Those that build a UBI on the same flash. */
export function flashOptionsOf(ubi: Ubi, { geometry, subPageSize }: FoundUbi): OptionValues {
  const { flash, vidOffset } = geometry;
  const { eraseSize } = ubi.io.flash;
  const options: OptionValues = { size: ubi.isShort ? undefined : ubi.pebs.length * eraseSize, eraseSize };
  if (flash.kind === 'nor') options.pageSize = 1;
  else {
    options.pageSize = flash.pageSize;
    if (subPageSize !== flash.pageSize) options.subPageSize = subPageSize;
    if (flash.oobSize > 0) {
      const badBlocks = ubi.io.flash.badBlocks();
      options.oobSize = flash.oobSize;
      options.ecc =
        flash.foreignOob && !flash.ecc ? undefined : (eccOptionOf(flash) ?? simpleSchemeOf(flash));
      if (badBlocks.length > 0 && !ubi.isShort) options.badBlocks = badBlocks;
    }
  }
  const usualVidOffset = flash.kind === 'nor' ? HEADER_SIZE : subPageSize;
  if (vidOffset !== usualVidOffset) options.vidOffset = vidOffset;
  return options;
}

/** A Hamming code in a place of its own has no name, and needs the whole description. */
function simpleSchemeOf(layout: PageLayout): string {
  const name = schemeNameOf(layout);
  return name === 'custom' ? JSON.stringify(pageJsonOf(layout)) : name;
}

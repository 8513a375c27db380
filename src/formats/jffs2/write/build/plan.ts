// Turns build options into a geometry, refusing what makes no sense.
import { FlashfsError } from '../../../../base/errors.js';
import { isPowerOfTwo } from '../../../../base/numbers.js';
import { type EccChoice, layoutToWrite } from '../../../../mtd/chip/ecc-choice.js';
import {
  type EccLayout,
  eccLayoutAt,
  hammingEcc,
  linuxEccLayout,
  smartMediaOrder,
  usualEccLayouts,
} from '../../../../mtd/chip/hamming-layouts.js';
import {
  badMarkOffset,
  freeOffsets,
  freeOobOffset,
  type PageEcc,
  type PageShape,
} from '../../../../mtd/chip/page-layout.js';
import { requireOneEccOption } from '../../../../vfs/contract/options.js';
import { HEADER, LARGEST_PAGE, OOB_MARKER, SMALLEST_PAGE, USUAL_PAGE } from '../../layout.js';
import {
  type Jffs2Geometry,
  type NandShape,
  requireValidEraseSize,
  usualEraseSize,
} from '../../structures/geometry.js';
import type { BuildOptions } from './options.js';

const SMALL_PAGE_OOB = 16;

function planEcc(
  { dataEcc, dataEccOffset }: BuildOptions,
  page: PageShape,
  linux: EccLayout,
): PageEcc | undefined {
  if (dataEcc === 'none') return undefined;
  const layout = dataEccOffset === undefined ? linux : eccLayoutAt(page, dataEccOffset);
  // Only in these places would the image's codes be found again.
  const usual = usualEccLayouts(page);
  if (!layout || !usual.some((known) => String(known) === String(layout))) {
    const places = usual.map(([start]) => start).join(' or ');
    throw new FlashfsError(
      'usage',
      `--data-ecc-offset is ${dataEccOffset}; in this OOB the codes start at ${places}`,
    );
  }
  return hammingEcc(dataEcc === 'smartmedia' ? smartMediaOrder(layout) : layout);
}

function requireValidPageSize(pageSize: number): void {
  if (isPowerOfTwo(pageSize) && pageSize >= SMALLEST_PAGE && pageSize <= LARGEST_PAGE) return;
  throw new FlashfsError('usage', `--page-size is ${pageSize}; it must be a power of two from 512 to 16384`);
}

function planChosenPages(ecc: EccChoice, options: BuildOptions): NandShape {
  if (options.pageSize !== undefined) requireValidPageSize(options.pageSize);
  const layout = layoutToWrite(ecc, options);
  requireValidPageSize(layout.pageSize);
  const [markerAt] = freeOffsets(layout);
  if (markerAt === undefined && layout.oobSize > 0)
    throw new FlashfsError(
      'usage',
      'this ECC leaves no OOB byte free, and Linux does not mount JFFS2 on such a chip',
    );
  return { ...layout, markerAt };
}

function planNand(options: BuildOptions): NandShape | undefined {
  requireOneEccOption(options);
  if (options.ecc !== undefined) return planChosenPages(options.ecc, options);
  const { oobSize = 0 } = options;
  const hasEcc = (options.dataEcc ?? 'none') !== 'none' || options.dataEccOffset !== undefined;
  if (hasEcc && options.oobSize === undefined)
    throw new FlashfsError('usage', '--data-ecc and --data-ecc-offset need --oob-size');
  if (!options.nand && options.pageSize === undefined && oobSize === 0) return undefined;
  const pageSize = options.pageSize ?? (oobSize === SMALL_PAGE_OOB ? SMALLEST_PAGE : USUAL_PAGE);
  requireValidPageSize(pageSize);
  if (oobSize === 0) return { pageSize, oobSize };
  const linux = oobSize <= pageSize / 4 ? linuxEccLayout({ pageSize, oobSize }, OOB_MARKER.size) : undefined;
  if (!linux) {
    const advice = `pages of ${pageSize} bytes usually have ${pageSize / 32}`;
    throw new FlashfsError(
      'usage',
      `--oob-size ${oobSize} does not suit the clean marker and ECC; ${advice}`,
    );
  }
  const ecc = planEcc(options, { pageSize, oobSize }, linux);
  return { pageSize, oobSize, ecc, badMark: badMarkOffset(pageSize), markerAt: freeOobOffset(pageSize) };
}

function planMarker({ cleanMarkerSize }: BuildOptions, eraseSize: number, nand?: NandShape): number {
  if (!cleanMarkerSize) return cleanMarkerSize ?? (nand ? 0 : HEADER.size);
  if (nand)
    throw new FlashfsError('usage', '--clean-marker-size is for NOR; NAND has no markers in its data');
  if (cleanMarkerSize < HEADER.size || cleanMarkerSize > eraseSize / 2) {
    const range = `${HEADER.size} bytes to half an erase block`;
    throw new FlashfsError(
      'usage',
      `the clean marker's size is ${cleanMarkerSize}; it must be from ${range}`,
    );
  }
  return cleanMarkerSize;
}

/** A build for several erase sizes has no structure that belongs to one block. */
function requireNoBlockStructures({ eraseSize, summary, badBlocks }: BuildOptions): void {
  if (eraseSize !== undefined)
    throw new FlashfsError('usage', 'give --erase-size or --possible-erase-sizes, not both');
  if (summary || badBlocks?.length)
    throw new FlashfsError(
      'usage',
      'summaries and bad blocks depend on the exact erase size; give --erase-size',
    );
}

function canPadAsAsked({ padTo, size }: BuildOptions, nand?: NandShape): boolean {
  if (padTo === undefined) return true;
  // `--pad-to 0` asks for a whole last block, which --size gives too.
  if (size !== undefined) return padTo === 0;
  // NAND is padded in whole pages. With OOB, each block needs a clean marker, which only --size writes.
  return !nand || (nand.oobSize === 0 && padTo > 0 && padTo % nand.pageSize === 0);
}

export function planGeometry(options: BuildOptions): Jffs2Geometry {
  const nand = planNand(options);
  const [smallest, ...others] = options.possibleEraseSizes ?? [];
  // NAND blocks are whole pages.
  const pageSize = nand?.pageSize ?? 1;
  const otherEraseSizes = others.filter((size) => size % pageSize === 0);
  const isAssumed = smallest !== undefined;
  if (isAssumed) requireNoBlockStructures(options);
  const eraseSize = isAssumed
    ? Math.max(smallest, pageSize)
    : (options.eraseSize ?? usualEraseSize(nand?.pageSize));
  for (const size of [eraseSize, ...otherEraseSizes]) requireValidEraseSize(size, nand?.pageSize);
  if (options.badBlocks?.length && !nand?.oobSize) {
    throw new FlashfsError('usage', '--bad-blocks needs --oob-size, since the marks are in the OOB');
  }
  if (!canPadAsAsked(options, nand))
    throw new FlashfsError(
      'usage',
      '--pad-to cannot be combined with --size or OOB, and on NAND must be whole pages; give --size alone',
    );
  const markerSize = planMarker(options, eraseSize, nand);
  const endian = options.endian ?? 'little';
  const eraseSizeSource = isAssumed ? 'assumed' : 'given';
  return { endian, blockSize: eraseSize, eraseSize, eraseSizeSource, otherEraseSizes, markerSize, nand };
}

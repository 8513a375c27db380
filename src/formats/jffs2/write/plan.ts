// Turns build options into a shape, refusing what makes no sense.
import { FlashfsError } from '../../../base/errors.js';
import { isPowerOfTwo } from '../../../base/numbers.js';
import { badMarkOffset, freeOobOffset, linuxEccLayout } from '../../../mtd/oob.js';
import type { FormatOptions } from '../../../vfs/options.js';
import { HEADER, LARGEST_PAGE, OOB_MARKER, SMALLEST_PAGE, USUAL_PAGE } from '../layout.js';
import { type NandShape, requireValidEraseSize, type Shape, usualEraseSize } from '../shape.js';
import type { Tuning } from './tuning.js';

const SMALL_PAGE_OOB = 16;

function planNand(options: FormatOptions): NandShape | undefined {
  const { oobSize = 0 } = options;
  if (!options.nand && options.pageSize === undefined && oobSize === 0) return undefined;
  const pageSize = options.pageSize ?? (oobSize === SMALL_PAGE_OOB ? SMALLEST_PAGE : USUAL_PAGE);
  if (!isPowerOfTwo(pageSize) || pageSize < SMALLEST_PAGE || pageSize > LARGEST_PAGE) {
    throw new FlashfsError(
      'usage',
      `--page-size is ${pageSize}; it must be a power of two from 512 to 16384`,
    );
  }
  if (oobSize === 0) return { pageSize, oobSize };
  const ecc = oobSize <= pageSize / 4 ? linuxEccLayout({ pageSize, oobSize }, OOB_MARKER.size) : undefined;
  if (!ecc) {
    const advice = `pages of ${pageSize} bytes usually have ${pageSize / 32}`;
    throw new FlashfsError(
      'usage',
      `--oob-size ${oobSize} does not suit the clean marker and ECC; ${advice}`,
    );
  }
  return { pageSize, oobSize, ecc, badMark: badMarkOffset(pageSize), markerAt: freeOobOffset(pageSize) };
}

function planMarker({ cleanMarkerSize }: Tuning, eraseSize: number, nand?: NandShape): number {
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

export function planShape(options: Tuning): Shape {
  const nand = planNand(options);
  const eraseSize = options.eraseSize ?? usualEraseSize(nand?.pageSize);
  requireValidEraseSize(eraseSize, nand?.pageSize);
  if (options.badBlocks?.length && !nand?.oobSize) {
    throw new FlashfsError('usage', '--bad-blocks needs --oob-size, since the marks are in the OOB');
  }
  // A size fills the last block too.
  if (
    options.padTo !== undefined &&
    (nand || options.size !== undefined) &&
    (options.padTo > 0 || options.size === undefined)
  )
    throw new FlashfsError('usage', '--pad-to goes with neither --size nor NAND; give --size alone');
  const markerSize = planMarker(options, eraseSize, nand);
  const endian = options.endian ?? 'little';
  return { endian, blockSize: eraseSize, eraseSize, eraseSizeSource: 'given', markerSize, nand };
}

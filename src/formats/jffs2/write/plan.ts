// Turns build options into a shape, refusing what makes no sense.
import { FlashfsError } from '../../../base/errors.js';
import { isPowerOfTwo, KIB } from '../../../base/numbers.js';
import { badMarkOffset, freeOobOffset, linuxEccLayout } from '../../../mtd/oob.js';
import type { FormatOptions } from '../../../vfs/options.js';
import { HEADER, OOB_MARKER } from '../layout.js';
import { usualEraseSize } from '../probe/blocks.js';
import { requireValidEraseSize } from '../probe/find.js';
import type { NandShape, Shape } from '../shape.js';

const SMALL_PAGE = 512;
const LARGE_PAGE = 2 * KIB;
const LARGEST_PAGE = 16 * KIB;
const SMALL_PAGE_OOB = 16;

function planNand(options: FormatOptions): NandShape | undefined {
  const { oobSize = 0 } = options;
  if (!options.nand && options.pageSize === undefined && oobSize === 0) return undefined;
  const pageSize = options.pageSize ?? (oobSize === SMALL_PAGE_OOB ? SMALL_PAGE : LARGE_PAGE);
  if (!isPowerOfTwo(pageSize) || pageSize < SMALL_PAGE || pageSize > LARGEST_PAGE) {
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

export function planShape(options: FormatOptions): Shape {
  const nand = planNand(options);
  const eraseSize = options.eraseSize ?? usualEraseSize(nand?.pageSize);
  requireValidEraseSize(eraseSize, nand?.pageSize);
  if (options.badBlocks?.length && !nand?.oobSize) {
    throw new FlashfsError('usage', '--bad-blocks needs --oob-size, since the marks are in the OOB');
  }
  const markerSize = nand ? 0 : HEADER.size;
  const endian = options.endian ?? 'little';
  return { endian, blockSize: eraseSize, eraseSize, eraseSizeSource: 'given', markerSize, nand };
}

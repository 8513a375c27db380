// Divides a dump into the stretches whose pages share one layout and one block size.
import type { NandGeometry } from '../../mtd/chip/nand.js';
import { SMALL_PAGE, strideOf } from '../../mtd/chip/page-layout.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { gapsBetween } from '../chip/dump.js';
import type { ChipLayout, ChipRow } from '../chip/layout.js';
import { badBlockOffsets, pageLayoutOf } from '../chip/pages.js';
import { isOnFlash, type Located } from '../open/detect.js';
import type { PagedSpan } from './flips.js';

/** No chip has shorter blocks, so a bad-block mark stands for at least this many pages. */
const FEWEST_PAGES_PER_BLOCK = { small: 32, large: 64 };

/** The pages of a file system, if it lies on NAND with OOB. */
export function spanOfFileSystem(source: ByteSource, located: Located): PagedSpan | undefined {
  const { device, offset, size } = located;
  if (device.kind !== 'nand' || device.oobSize === 0 || device.blockGap) return undefined;
  return { offset, size, geometry: device, badBlocks: badBlockOffsets(source, located) };
}

/** The pages of a row that lie outside its file systems. */
export function spansBesideFileSystems(
  source: ByteSource,
  layout: ChipLayout,
  row: ChipRow,
  eraseSize?: number,
): PagedSpan[] {
  const gaps = gapsBetween(row.fileSystems, row);
  const pages = gaps.length > 0 ? pageLayoutOf(source, layout, row) : undefined;
  if (!pages) return [];
  const stride = strideOf(pages);
  const fewest = FEWEST_PAGES_PER_BLOCK[pages.pageSize <= SMALL_PAGE ? 'small' : 'large'];
  const devices = layout.rows.flatMap(({ fileSystems }) =>
    fileSystems.filter(isOnFlash).map(({ device }) => device),
  );
  const shown = devices.find((device) => device.kind === 'nand')?.pagesPerBlock ?? 0;
  const pagesPerBlock = eraseSize ? Math.ceil(eraseSize / pages.pageSize) : Math.max(fewest, shown);
  const blockLength = stride * pagesPerBlock;
  const geometry: NandGeometry = { ...pages, pagesPerBlock };

  // A row that no table gave may start inside a page or a block. A page belongs to the row in which it starts.
  const roundUp = (offset: number, unit: number): number => Math.ceil(offset / unit) * unit;
  return gaps.flatMap(({ offset, size }) => {
    const start = roundUp(offset, stride);
    const end = Math.min(source.size, roundUp(offset + size, stride));
    const firstBlock = Math.min(end, roundUp(start, blockLength));
    const lead = { offset: start, size: firstBlock - start, geometry: { ...geometry, ignoresMarks: true } };
    return [lead, { offset: firstBlock, size: end - firstBlock, geometry }].filter((span) => span.size > 0);
  });
}

/** All the NAND pages of a row, in order. */
export function spansOfRow(
  source: ByteSource,
  layout: ChipLayout,
  row: ChipRow,
  eraseSize?: number,
): PagedSpan[] {
  const ofFileSystems = row.fileSystems.flatMap((located) => spanOfFileSystem(source, located) ?? []);
  const others = spansBesideFileSystems(source, layout, row, eraseSize);
  return [...ofFileSystems, ...others].sort((a, b) => a.offset - b.offset);
}

import { FlashfsError } from '../../base/errors.js';
import { alignUp, formatSize } from '../../base/numbers.js';
import { NandFlash, type NandGeometry } from '../chip/nand.js';
import { NorFlash, type NorGeometry } from '../chip/nor.js';
import type { Medium } from '../store/medium.js';
import { HEADER_SIZE, PEB_SIZE, VOLUME_RECORD } from './layout.js';

export type FlashGeometry = ({ kind: 'nor' } & NorGeometry) | ({ kind: 'nand' } & NandGeometry);
export type RawFlash = NorFlash | NandFlash;

/** Where the VID header and the data lie in each PEB. */
export interface HeaderOffsets {
  vidOffset: number;
  dataOffset: number;
}

export interface UbiGeometry extends HeaderOffsets {
  flash: FlashGeometry;
}

/** The VID header is read as words. */
const VID_ALIGNMENT = 4;

export function attachFlash(medium: Medium, flash: FlashGeometry): RawFlash {
  return flash.kind === 'nor' ? new NorFlash(medium, flash.eraseSize) : new NandFlash(medium, flash);
}

export function pebSizeOf(flash: FlashGeometry): number {
  return flash.kind === 'nor' ? flash.eraseSize : flash.pageSize * flash.pagesPerBlock;
}

export function lebSizeOf({ flash, dataOffset }: UbiGeometry): number {
  return pebSizeOf(flash) - dataOffset;
}

export function hasSameOffsets(a: HeaderOffsets, b: HeaderOffsets): boolean {
  return a.vidOffset === b.vidOffset && a.dataOffset === b.dataOffset;
}

/** The data starts at the first page after the VID header. */
export function dataOffsetFor(vidOffset: number, pageSize: number): number {
  return alignUp(vidOffset + HEADER_SIZE, pageSize);
}

/** Whether the headers keep apart, and leave a PEB of this size room for a volume table. */
export function offsetsFit(
  { vidOffset, dataOffset }: HeaderOffsets,
  pebSize: number = PEB_SIZE.most,
): boolean {
  const isVidSound = vidOffset >= HEADER_SIZE && vidOffset % VID_ALIGNMENT === 0;
  return isVidSound && dataOffset >= vidOffset + HEADER_SIZE && dataOffset + VOLUME_RECORD.size <= pebSize;
}

/** The geometry that Linux gives a new UBI on this flash. By default, a chip has no sub-pages. */
export function planUbi(
  flash: FlashGeometry,
  options: { subPageSize?: number; vidOffset?: number } = {},
): UbiGeometry {
  const pageSize = flash.kind === 'nor' ? 1 : flash.pageSize;
  const pebSize = pebSizeOf(flash);
  const { subPageSize = pageSize, vidOffset = alignUp(HEADER_SIZE, subPageSize) } = options;
  if (!(subPageSize >= 1 && pageSize % subPageSize === 0)) {
    throw new FlashfsError('usage', `a page of ${pageSize} bytes cannot have sub-pages of ${subPageSize}`);
  }
  if (pebSize < PEB_SIZE.least || pebSize > PEB_SIZE.most) {
    const range = `${formatSize(PEB_SIZE.least)} to ${formatSize(PEB_SIZE.most)}`;
    throw new FlashfsError('usage', `UBI needs an erase size from ${range}`);
  }
  const offsets = { vidOffset, dataOffset: dataOffsetFor(vidOffset, pageSize) };
  if (vidOffset < subPageSize || !offsetsFit(offsets, pebSize)) {
    throw new FlashfsError(
      'usage',
      `a VID header cannot lie at ${vidOffset} in a block of ${formatSize(pebSize)}: it needs a multiple of ` +
        `${VID_ALIGNMENT} after the first header's sub-page, with room for data behind it`,
    );
  }
  return { flash, ...offsets };
}

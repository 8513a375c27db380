// Where drivers and image tools put Hamming codes in the OOB.
import { rangesOfBytes } from './description/ranges.js';
import { HAMMING_BYTES, HAMMING_STEP } from './hamming.js';
import {
  codeOffsets,
  freeOobOffset,
  type PageEcc,
  type PageLayout,
  type PageShape,
  SMALL_PAGE,
} from './page-layout.js';

/** The OOB offsets of a page's Hamming codes: three for each 256 bytes of data, high byte first. */
export type EccLayout = readonly number[];

const SMALL_PAGE_ECC = [0, 1, 2, 3, 6, 7];
/** By OOB size, where Linux starts the codes of a large page. For other sizes, boards put them at the OOB's end. */
const LINUX_ECC_START: Readonly<Record<number, number>> = { 64: 40, 128: 80 };

/** Describes a page whose data is protected by Hamming codes at these offsets. */
export function hammingEcc(layout: EccLayout): PageEcc {
  const steps = Array.from({ length: layout.length / HAMMING_BYTES }, (_, step) => ({
    covers: [{ start: step * HAMMING_STEP, end: (step + 1) * HAMMING_STEP }],
    code: rangesOfBytes(layout.slice(step * HAMMING_BYTES, (step + 1) * HAMMING_BYTES)),
  }));
  return { engine: 'hamming', steps };
}

function eccLength(pageSize: number): number {
  return (pageSize / HAMMING_STEP) * HAMMING_BYTES;
}

/** The codes of a page in one run from `start` on, or undefined if the OOB ends too soon. */
export function eccLayoutAt({ pageSize, oobSize }: PageShape, start: number): EccLayout | undefined {
  const length = eccLength(pageSize);
  if (start < 0 || start + length > oobSize) return undefined;
  return Array.from({ length }, (_, index) => start + index);
}

function eccLayoutAtEnd(shape: PageShape): EccLayout | undefined {
  return eccLayoutAt(shape, shape.oobSize - eccLength(shape.pageSize));
}

/** The layout of Linux's software ECC, or undefined if it leaves fewer than `freeBytes` for other use. */
export function linuxEccLayout(shape: PageShape, freeBytes = 0): EccLayout | undefined {
  const { pageSize, oobSize } = shape;
  const needed = freeOobOffset(pageSize) + freeBytes;
  if (pageSize <= SMALL_PAGE)
    return oobSize >= needed ? SMALL_PAGE_ECC.slice(0, eccLength(pageSize)) : undefined;
  const fixed = oobSize in LINUX_ECC_START ? eccLayoutAt(shape, LINUX_ECC_START[oobSize]) : undefined;
  const layout = fixed ?? eccLayoutAtEnd(shape);
  return layout && layout[0] >= needed ? layout : undefined;
}

/** Where to look for Hamming codes: in Linux's place, then at the OOB's end, where other writers put them. */
export function usualEccLayouts(shape: PageShape): EccLayout[] {
  const linux = linuxEccLayout(shape);
  if (!linux) return [];
  const atEnd = shape.pageSize > SMALL_PAGE ? eccLayoutAtEnd(shape) : undefined;
  return atEnd && atEnd[0] !== linux[0] ? [linux, atEnd] : [linux];
}

/** SmartMedia order: the same code with its first two bytes exchanged. */
export function smartMediaOrder(layout: EccLayout): EccLayout {
  const shift = [1, -1, 0];
  return layout.map((_, index) => layout[index + shift[index % HAMMING_BYTES]]);
}

/** The value of `--data-ecc` for a page's ECC, and that of `--data-ecc-offset` unless it is Linux's. */
export function dataEccOptions(page: PageLayout): { name: string; offset?: number } {
  if (!page.ecc) return { name: 'none' };
  if (page.ecc.engine !== 'hamming') return { name: page.ecc.engine };
  const layout = codeOffsets(page.ecc);
  const isSmartMedia = layout[0] > layout[1];
  const inLinuxOrder = isSmartMedia ? smartMediaOrder(layout) : layout;
  const isUsual = String(inLinuxOrder) === String(linuxEccLayout(page));
  return { name: isSmartMedia ? 'smartmedia' : 'hamming', offset: isUsual ? undefined : Math.min(...layout) };
}

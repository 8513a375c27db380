import { copyOf, ERASED, fromHex, indexOfBytes, isFilled } from '../../base/bytes.js';
import { explainHamming, HAMMING_BYTES, HAMMING_STEP, hammingCode } from './hamming.js';

export interface PageShape {
  pageSize: number;
  oobSize: number;
}

/** Where a page's Hamming codes lie in its OOB: three positions for each step, high byte first. */
export type EccLayout = readonly number[];

/** `unfinished`: the data stops short, and no code was written; a power cut leaves this. */
export type PageState = 'clean' | 'corrected' | 'uncorrectable' | 'unfinished';

const SMALL_PAGE = 512;
const SMALL_PAGE_ECC = [0, 1, 2, 3, 6, 7];
const SMALL_PAGE_BAD_MARK = 5;
const SMALL_PAGE_FREE = 8;
const LARGE_PAGE_FREE = 2;

const PAGE_SIZES = [2048, 512, 4096, 1024, 8192, 16384];
const OOB_SIZES = [
  16, 32, 64, 112, 128, 218, 224, 232, 256, 368, 436, 448, 512, 576, 640, 744, 1024, 1216, 1280,
];

/** The shapes of real chips, the commonest first, narrowed to what is already known. */
export function pageShapes(known: Partial<PageShape>): PageShape[] {
  const usual = ({ pageSize, oobSize }: PageShape): number => (oobSize * 32 === pageSize ? 0 : 1);
  return (known.pageSize ? [known.pageSize] : PAGE_SIZES)
    .flatMap((pageSize) =>
      (known.oobSize === undefined ? OOB_SIZES.filter((size) => size <= pageSize / 8) : [known.oobSize]).map(
        (oobSize) => ({ pageSize, oobSize }),
      ),
    )
    .sort((a, b) => usual(a) - usual(b));
}

export function badMarkOffset(pageSize: number): number {
  return pageSize <= SMALL_PAGE ? SMALL_PAGE_BAD_MARK : 0;
}

/** Where Linux lets a file system's own OOB bytes begin. */
export function freeOobOffset(pageSize: number): number {
  return pageSize <= SMALL_PAGE ? SMALL_PAGE_FREE : LARGE_PAGE_FREE;
}

/** By OOB size, where Linux starts the codes of a large page. For other sizes, boards put them at the OOB's end. */
const LINUX_ECC_START: Readonly<Record<number, number>> = { 64: 40, 128: 80 };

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

export function storeEcc(layout: EccLayout, data: Uint8Array, oob: Uint8Array): void {
  for (let slot = 0, at = 0; slot < layout.length; slot += HAMMING_BYTES, at += HAMMING_STEP) {
    const code = hammingCode(data, at);
    oob[layout[slot]] = code >>> 16;
    oob[layout[slot + 1]] = code >>> 8;
    oob[layout[slot + 2]] = code;
  }
}

/** The page as a driver would return it. `data` is copied before it is corrected. */
export function applyEcc(
  layout: EccLayout,
  data: Uint8Array,
  oob: Uint8Array,
): { data: Uint8Array; state: PageState } {
  let corrected = data;
  let state: PageState = 'clean';
  for (let slot = 0, at = 0; slot < layout.length; slot += HAMMING_BYTES, at += HAMMING_STEP) {
    const stored = (oob[layout[slot]] << 16) | (oob[layout[slot + 1]] << 8) | oob[layout[slot + 2]];
    const difference = stored ^ hammingCode(data, at);
    if (difference === 0) continue;
    const verdict = explainHamming(difference);
    if (verdict === 'uncorrectable') state = verdict;
    else if (state === 'clean') state = 'corrected';
    if (typeof verdict === 'object') {
      if (corrected === data) corrected = copyOf(data);
      corrected[at + verdict.byte] ^= 1 << verdict.bit;
    }
  }
  if (state === 'clean') return { data, state };
  // Against a blank code, half of all data looks like a single flip, so a torn page is left as it is.
  const torn = hasBlankCode(layout, oob) && data[data.length - 1] === ERASED && !isFilled(corrected, ERASED);
  return torn ? { data, state: 'unfinished' } : { data: corrected, state };
}

function hasBlankCode(layout: EccLayout, oob: Uint8Array): boolean {
  return layout.every((position) => oob[position] === ERASED);
}

export interface RawPage {
  data: Uint8Array;
  oob: Uint8Array;
}

/** The candidate that most of the sample's coded pages agree with, if any. */
export function detectEcc(
  candidates: readonly EccLayout[],
  sample: readonly RawPage[],
): EccLayout | undefined {
  let best: EccLayout | undefined;
  let bestScore = 0;
  for (const layout of candidates) {
    let score = 0;
    const computed = new Uint8Array(Math.max(...layout) + 1);
    for (const { data, oob } of sample) {
      if (hasBlankCode(layout, oob)) continue;
      storeEcc(layout, data, computed);
      // Counted by byte, so that a flipped bit does not outvote the rest of a lone page.
      for (const position of layout) {
        if (computed[position] !== oob[position]) score--;
        else if (oob[position] !== ERASED) score++;
      }
    }
    if (score > bestScore) [best, bestScore] = [layout, score];
  }
  return best;
}

export function splitPage(raw: Uint8Array, pageSize: number): RawPage {
  return { data: raw.subarray(0, pageSize), oob: raw.subarray(pageSize) };
}

/** In both byte orders. */
const CLEAN_MARKERS = ['85190320', '19852003'].map((digits) => fromHex(digits));

/** Whether `flash_erase -j` or Linux has marked this page's block as JFFS2's. */
export function hasCleanMarker({ oob }: RawPage): boolean {
  return CLEAN_MARKERS.some((marker) => indexOfBytes(oob, marker) >= 0);
}

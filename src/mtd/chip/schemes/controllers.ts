// How each NAND controller lays out a page. Every function gives undefined if the page has no room for its scheme.
// The sources named are in Linux's drivers/mtd/nand/.

import { alignDown, type Range } from '../../../base/numbers.js';
import { REED_SOLOMON_BITS } from '../../../codecs/ecc/reed-solomon.js';
import { describeLayout, type PageDescription } from '../description/description.js';
import { clipped, gapsBetween, joined, partOf, span } from '../description/ranges.js';
import { hammingEcc, linuxEccLayout, smartMediaOrder } from '../hamming-layouts.js';
import {
  type BchCode,
  badMarkOffset,
  type EccCode,
  type EccStep,
  type PageShape,
  SMALL_PAGE,
  strideOf,
} from '../page-layout.js';

/** The default polynomials of Linux's BCH library, by m. Most controllers use them too. */
const USUAL_POLYNOMIAL: Readonly<Record<number, number>> = { 13: 0x201b, 14: 0x402b };
const ATMEL_POLYNOMIAL: Readonly<Record<number, number>> = { 13: 0x201b, 14: 0x4443 };
const BROADCOM_POLYNOMIAL: Readonly<Record<number, number>> = { 13: 0x201b, 14: 0x5803 };
/** Drivers keep this many OOB bytes for the bad-block mark, though an 8-bit bus needs only the first. */
const MARK_ROOM = 2;

export type SectorSize = 512 | 1024;

/** The smallest field whose codewords can hold a sector. */
const fieldFor = (sector: SectorSize): number => (sector === 512 ? 13 : 14);
const codeBytes = (m: number, t: number): number => Math.ceil((m * t) / 8);
const bch = (m: number, t: number, polynomials = USUAL_POLYNOMIAL): BchCode => ({
  engine: 'bch',
  m,
  t,
  polynomial: polynomials[m],
});

function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

/** Data that comes first, and the maker's mark in its usual place. */
function dataThenOob({ pageSize, oobSize }: PageShape): Omit<PageDescription, 'free'> {
  return {
    pageSize,
    oobSize,
    data: [span(0, pageSize)],
    badMark: span(pageSize + badMarkOffset(pageSize), 1),
  };
}

/** The OOB after the mark, without the ranges that are `taken`. */
function freeBeside(shape: PageShape, taken: readonly Range[]): Range[] {
  const { pageSize } = shape;
  const mark = span(pageSize + badMarkOffset(pageSize), 1);
  return gapsBetween([span(0, pageSize + MARK_ROOM), mark, ...taken], strideOf(shape));
}

export function noEcc({ pageSize, oobSize }: PageShape): PageDescription {
  const mark = badMarkOffset(pageSize);
  return describeLayout({ pageSize, oobSize, badMark: mark < oobSize ? mark : undefined });
}

/** ecc-sw-hamming.c */
export function linuxHamming(shape: PageShape, isSmartMedia: boolean): PageDescription | undefined {
  const { pageSize, oobSize } = shape;
  const place = linuxEccLayout(shape);
  if (!place) return undefined;
  const ecc = hammingEcc(isSmartMedia ? smartMediaOrder(place) : place);
  return describeLayout({ pageSize, oobSize, ecc, badMark: badMarkOffset(pageSize) });
}

/** One code for each sector, all together at the OOB's end. */
function codesAtEnd(shape: PageShape, sector: SectorSize, code: BchCode): PageDescription | undefined {
  const count = shape.pageSize / sector;
  const length = codeBytes(code.m, code.t);
  const first = strideOf(shape) - count * length;
  const markEnd = Math.max(MARK_ROOM, badMarkOffset(shape.pageSize) + 1);
  if (!Number.isInteger(count) || first < shape.pageSize + markEnd) return undefined;
  const steps = times(count, (n) => ({
    covers: [span(n * sector, sector)],
    code: [span(first + n * length, length)],
  }));
  const free = freeBeside(shape, [span(first, count * length)]);
  return { ...dataThenOob(shape), free, ecc: { ...code, steps } };
}

/** ecc-sw-bch.c */
export function linuxBch(shape: PageShape, t: number, sector: SectorSize): PageDescription | undefined {
  return codesAtEnd(shape, sector, { ...bch(fieldFor(sector), t), mask: 'erased' });
}

/** raw/atmel/pmecc.c */
export function atmelPmecc(
  shape: PageShape,
  { t, sector, isMasked }: { t: number; sector: SectorSize; isMasked: boolean },
): PageDescription | undefined {
  const code = { ...bch(fieldFor(sector), t, ATMEL_POLYNOMIAL), mask: isMasked ? 'erased' : undefined };
  const page = codesAtEnd(shape, sector, code);
  return page && { ...page, bitOrder: 'lsb' };
}

/**
 * raw/omap2.c. A byte of padding follows each BCH4 and BCH8 code. With the ELM, which corrects in hardware, it is
 * written as zero. With correction in software it stays erased, and the code is masked.
 */
export function omap(shape: PageShape, t: number, hasElm: boolean): PageDescription | undefined {
  const count = shape.pageSize / 512;
  const length = codeBytes(13, t);
  const room = t < 16 ? length + 1 : length;
  const first = shape.pageSize + MARK_ROOM;
  if (shape.pageSize <= SMALL_PAGE || first + count * room > strideOf(shape)) return undefined;
  const steps = times(count, (n) => ({
    covers: [span(n * 512, 512)],
    code: [span(first + n * room, hasElm ? room : length)],
  }));
  const free = freeBeside(shape, [span(first, count * room)]);
  return { ...dataThenOob(shape), free, ecc: { ...bch(13, t), mask: hasElm ? undefined : 'erased', steps } };
}

/**
 * raw/brcmnand/brcmnand.c. Each sector has a slice of the OOB, which ends with a code over the sector and the rest of
 * the slice. A board may use less than all of the OOB, and then says how long a `slice` is.
 */
export function broadcom(
  shape: PageShape,
  { t, m, sector, slice }: { t: number; m: number; sector: SectorSize; slice?: number },
): PageDescription | undefined {
  const { pageSize, oobSize } = shape;
  const count = pageSize / sector;
  const length = slice ?? Math.floor(oobSize / (pageSize / 512)) * (sector / 512);
  const codeLength = (m * t) / 8;
  const freeLength = Math.floor(length - codeLength);
  const fits = count * length <= oobSize && freeLength > badMarkOffset(pageSize);
  if (!Number.isInteger(count) || m < fieldFor(sector) || !fits) return undefined;
  const startOf = (n: number): number => pageSize + n * length;
  const steps = times(count, (n) => ({
    covers: [span(n * sector, sector), span(startOf(n), length - codeLength)],
    code: [span(startOf(n + 1) - codeLength, codeLength)],
  }));
  // Linux sets aside room for m = 14, whichever the controller has.
  const usable = Math.max(0, length - codeBytes(14, t));
  const mark = pageSize + badMarkOffset(pageSize);
  const slices = times(count, (n) => span(startOf(n), usable));
  const free = [
    ...clipped(slices, { start: pageSize, end: mark }),
    ...clipped(slices, { start: mark + 1, end: strideOf(shape) }),
  ];
  return { ...dataThenOob(shape), free, ecc: { ...bch(m, t, BROADCOM_POLYNOMIAL), steps } };
}

const GPMI_METADATA = 10;

interface GpmiOptions {
  t: number;
  chunk: SectorSize;
  swapsMark: boolean;
  hasMetadataCode: boolean;
}

/** Linux gives the metadata a code of its own only if the OOB is longer than this. */
export const GPMI_LARGE_OOB = 1024;

export function gpmiChunkSize({ oobSize }: PageShape): SectorSize {
  return oobSize > 512 ? 1024 : 512;
}

/** The highest even strength for which the OOB has room. */
export function gpmiStrength(shape: PageShape, chunk: SectorSize): number {
  const bitsForCodes = 8 * (shape.oobSize - GPMI_METADATA);
  return alignDown(Math.floor(bitsForCodes / (fieldFor(chunk) * (shape.pageSize / chunk))), 2);
}

/**
 * raw/gpmi-nand/gpmi-nand.c. Metadata comes first, and then each chunk with its code, packed to the bit. That puts
 * data where the maker's mark lies, so most boards exchange that byte with the first of the metadata.
 * The first chunk's code covers the metadata too, except on some chips with a very large OOB.
 */
export function gpmi(
  shape: PageShape,
  { t, chunk, swapsMark, hasMetadataCode }: GpmiOptions,
): PageDescription | undefined {
  const { pageSize, oobSize } = shape;
  const m = fieldFor(chunk);
  const count = pageSize / chunk;
  const codeLength = (m * t) / 8;
  const lead = GPMI_METADATA + (hasMetadataCode ? codeLength : 0);
  const startOf = (n: number): number => lead + n * (chunk + codeLength);
  if (!Number.isInteger(count) || t < 1 || startOf(count) > strideOf(shape)) return undefined;
  const data = times(count, (n) => span(startOf(n), chunk));
  const isMarkInData = data.some(({ start, end }) => start <= pageSize && pageSize + 1 <= end);
  if (swapsMark && !isMarkInData) return undefined;
  const messages = hasMetadataCode
    ? [span(0, GPMI_METADATA), ...data]
    : [span(0, GPMI_METADATA + chunk), ...data.slice(1)];
  const steps = messages.map((message) => ({ covers: [message], code: [span(message.end, codeLength)] }));
  return {
    pageSize,
    oobSize,
    bitOrder: 'lsb',
    data,
    free: joined([{ start: Math.ceil(startOf(count)), end: strideOf(shape) }]),
    badMark: span(swapsMark ? pageSize : 0, 1),
    swap: swapsMark ? [0, pageSize] : undefined,
    ecc: { ...bch(m, t), steps },
  };
}

/** A codeword protects this many bytes. Those left over after the page's data are the free bytes. */
const QUALCOMM_MESSAGE = 516;
/** On boot partitions, some controllers protect the data alone. */
const QUALCOMM_BOOT_MESSAGE = 512;
/** By strength, the length of a codeword. Reed-Solomon has strength 4. */
const QUALCOMM_CODEWORD: Readonly<Record<number, number>> = { 4: 528, 8: 532 };

interface QualcommCodeword {
  code: EccCode;
  size: number;
  messageLength: number;
  codeLength: number;
}

export function qualcomm(shape: PageShape, t: number, busBytes: 1 | 2): PageDescription | undefined {
  const codeLength = busBytes * Math.ceil(codeBytes(13, t) / busBytes);
  const size = QUALCOMM_CODEWORD[t];
  return qualcommPage(shape, busBytes, {
    code: bch(13, t),
    size,
    messageLength: QUALCOMM_MESSAGE,
    codeLength,
  });
}

export function qualcommReedSolomon(
  shape: PageShape,
  isBoot: boolean,
  busBytes: 1 | 2,
): PageDescription | undefined {
  return qualcommPage(shape, busBytes, {
    code: { engine: 'reed-solomon' },
    size: QUALCOMM_CODEWORD[4],
    messageLength: isBoot ? QUALCOMM_BOOT_MESSAGE : QUALCOMM_MESSAGE,
    codeLength: REED_SOLOMON_BITS / 8,
  });
}

/**
 * raw/qcom_nandc.c. Codewords follow each other from the page's start. Each has an unprotected mark at the same
 * offset, chosen so that the last one falls on the maker's.
 */
function qualcommPage(
  shape: PageShape,
  busBytes: 1 | 2,
  codeword: QualcommCodeword,
): PageDescription | undefined {
  const { code, size, messageLength, codeLength } = codeword;
  const { pageSize, oobSize } = shape;
  const count = pageSize / 512;
  const markAt = pageSize - size * (count - 1);
  if (!size || pageSize <= SMALL_PAGE || count * size > strideOf(shape) || markAt < 0) return undefined;
  const steps: EccStep[] = times(count, (n) => ({
    covers: [span(n * size, markAt), span(n * size + markAt + busBytes, messageLength - markAt)],
    code: [span(n * size + messageLength + busBytes, codeLength)],
  }));
  const messages = steps.flatMap(({ covers }) => covers);
  return {
    pageSize,
    oobSize,
    data: partOf(messages, span(0, pageSize)),
    free: partOf(messages, { start: pageSize, end: count * messageLength }),
    badMark: span(pageSize, busBytes),
    ecc: { ...code, steps },
  };
}

/** spi/. The chip computes a code that is not published. `free` counts from the start of the OOB. */
function onDie({ pageSize, oobSize }: PageShape, free: Range[], markLength: number): PageDescription {
  return {
    pageSize,
    oobSize,
    data: [span(0, pageSize)],
    free: clipped(free, { start: markLength, end: oobSize }).map(({ start, end }) =>
      span(pageSize + start, end - start),
    ),
    badMark: span(pageSize, markLength),
    ecc: 'unknown',
  };
}

/** Each sector has 16 bytes of OOB, of which the same stretch is free. */
export function onDieBySector(
  shape: PageShape,
  free: Range,
  markLength: number,
): PageDescription | undefined {
  const count = shape.pageSize / 512;
  if (shape.pageSize <= SMALL_PAGE || shape.oobSize < 16 * count) return undefined;
  return onDie(
    shape,
    times(count, (n) => span(16 * n + free.start, free.end - free.start)),
    markLength,
  );
}

/** The OOB is free from the mark up to `end`. */
export function onDieUpTo(shape: PageShape, end: number, markLength: number): PageDescription | undefined {
  if (shape.pageSize <= SMALL_PAGE || end <= markLength) return undefined;
  return onDie(shape, [span(0, Math.floor(end))], markLength);
}

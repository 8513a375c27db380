// One pass over all pages, for what only the whole image shows: its extent, its block size and its ECC.
import { type Endian, ERASED } from '../../../base/bytes.js';
import { HAMMING_BYTES, HAMMING_STEP, hammingCode } from '../../../mtd/chip/hamming.js';
import {
  badMarkOffset,
  detectEcc,
  type EccLayout,
  type RawPage,
  smartMediaOrder,
  splitPage,
  usualEccLayouts,
} from '../../../mtd/chip/oob.js';
import { type ByteSource, peekAt } from '../../../mtd/store/source.js';
import { ID, MTD_SPARE, SEQUENCE, SPARE, SUMMARY, SUMMARY_VERSION } from '../layout.js';
import { isAnothersPage } from '../read/neighbours.js';
import { isBlank } from '../read/scan.js';
import { codecFor, isMarkedBad } from '../structures/chip.js';
import { hasMtdSpare, run, type TagShape } from '../structures/shape.js';
import { isPlausible, pageAt } from './page.js';
import type { Paging } from './trial.js';

export const PAGE = { blank: 0, ours: 1, summary: 2, marked: 3, other: 4, foreign: 5 } as const;

export interface Survey {
  /** By page, one of `PAGE`. */
  kinds: Uint8Array;
  /** By page; 0 unless it is ours. */
  sequences: Uint32Array;
  /** Without a tags ECC, only a summary shows it. */
  cpuEndian: Endian;
  ecc?: EccLayout;
  foreignOob: boolean;
}

const ECC_SAMPLE_PAGES = 8;
const MARK_SAMPLE_PAGES = 512;
const MOST_MARK_VALUES = 8;
const BLANK_CODE = hammingCode(new Uint8Array(HAMMING_STEP), 0);

/** Zeros and other plain patterns have a code that looks erased, and so look the same with an ECC as without. */
function showsEcc({ data }: RawPage): boolean {
  for (let at = 0; at < data.length; at += HAMMING_STEP)
    if (hammingCode(data, at) !== BLANK_CODE) return true;
  return false;
}

function eccCandidates(shape: TagShape): EccLayout[] {
  const length = (shape.pageSize / HAMMING_STEP) * HAMMING_BYTES;
  // In the bad-block mark's place, right after it or the tags, or else at the end.
  const starts = [...(shape.isBadMarkTaken ? [0] : []), 1, 2, Math.max(0, ...shape.tagPositions) + 1].filter(
    (start) => start + length <= shape.oobSize,
  );
  const layouts =
    shape.version === 1
      ? [hasMtdSpare(shape) ? MTD_SPARE.ecc : SPARE.ecc]
      : [...usualEccLayouts(shape), ...starts.map((start) => run(start, length))];
  const free = layouts.filter((layout) => layout.every((position) => !shape.tagPositions.includes(position)));
  return free.flatMap((layout) => [layout, smartMediaOrder(layout)]);
}

function examineOob(shape: TagShape, sample: RawPage[]): Pick<Survey, 'ecc' | 'foreignOob'> {
  const ecc = detectEcc(eccCandidates(shape), sample);
  const known = new Set([
    ...shape.tagPositions,
    ...(ecc ?? []),
    ...(shape.version === 1 && !hasMtdSpare(shape) ? [SPARE.pageStatus] : []),
  ]);
  const odd = sample.filter(({ oob }) => oob.some((byte, index) => byte !== ERASED && !known.has(index)));
  return { ecc, foreignOob: odd.length * 2 > sample.length };
}

/** Whether the byte for a bad-block mark is written with ordinary pages. A real mark is on few, and has few values. */
export function isBadMarkTaken(source: ByteSource, { shape, phase }: Paging): boolean {
  const mark = badMarkOffset(shape.pageSize);
  if (shape.version === 1 || mark >= shape.oobSize || shape.tagPositions.includes(mark)) return false;
  const stride = shape.pageSize + shape.oobSize;
  const codec = codecFor(shape);
  const values: number[] = [];
  for (let at = phase; at + stride <= source.size && values.length < MARK_SAMPLE_PAGES; at += stride) {
    const page = splitPage(peekAt(source, at, stride), shape.pageSize);
    if (isPlausible(codec.decode(page), page, shape)) values.push(page.oob[mark]);
  }
  const written = values.filter((value) => value !== ERASED);
  const distinct = new Set(written).size;
  return distinct > MOST_MARK_VALUES || (distinct > 1 && written.length * 2 > values.length);
}

export function survey(source: ByteSource, { shape, phase }: Paging): Survey {
  const stride = shape.pageSize + shape.oobSize;
  const count = Math.floor((source.size - phase) / stride);
  const kinds = new Uint8Array(count);
  const sequences = new Uint32Array(count);
  const codec = codecFor(shape);
  const sample: RawPage[] = [];
  let { cpuEndian } = shape;
  for (let index = 0; index < count; index++) {
    const page = splitPage(peekAt(source, phase + index * stride, stride), shape.pageSize);
    const tags = codec.decode(page);
    if (isMarkedBad(page, shape) || tags?.sequence === SEQUENCE.bad) kinds[index] = PAGE.marked;
    else if (isPlausible(tags, page, shape)) {
      const isSummary =
        shape.version === 2 && tags.id === ID.summary && tags.sequence !== SEQUENCE.checkpoint;
      kinds[index] = isSummary ? PAGE.summary : PAGE.ours;
      sequences[index] = tags.sequence;
      if (isSummary && !shape.tagsEcc)
        cpuEndian = SUMMARY.get('version', page.data, 'big') === SUMMARY_VERSION ? 'big' : 'little';
      if (sample.length < ECC_SAMPLE_PAGES && showsEcc(page))
        sample.push(pageAt(source, shape, phase + index * stride) as RawPage);
    } else if (isBlank(page)) kinds[index] = PAGE.blank;
    else kinds[index] = isAnothersPage(page, tags) ? PAGE.foreign : PAGE.other;
  }
  return { kinds, sequences, cpuEndian, ...examineOob(shape, sample) };
}

export const isOurs = (kind: number): boolean => kind === PAGE.ours || kind === PAGE.summary;

// Passes over the pages, for what only the whole image shows: its extent, its block size and its ECC.
import type { Endian } from '../../../base/bytes.js';
import { isClearMark } from '../../../mtd/chip/bad-marks.js';
import { type OobClaims, OobSample } from '../../../mtd/chip/oob-sample.js';
import type { Page } from '../../../mtd/chip/page.js';
import type { PageLayout } from '../../../mtd/chip/page-layout.js';
import { ID, MTD_SPARE, SEQUENCE, SPARE, SUMMARY, SUMMARY_VERSION } from '../layout.js';
import { isAnothersPage } from '../read/neighbours.js';
import { codecFor, isMarkedBad } from '../structures/chip.js';
import { LONGEST_RUN } from '../structures/chunk.js';
import { hasMtdSpare, type TagLayout } from '../structures/geometry.js';
import type { SurveyedPages } from '../structures/surveyed.js';
import { canStartRun, type Tags } from '../structures/tags.js';
import { isPlausible } from './plausible.js';
import type { Reading } from './trial.js';

export const PAGE = {
  blank: 0,
  /** It has plausible tags, and is not part of a block summary. */
  ours: 1,
  summary: 2,
  markedBad: 3,
  /** Written, with nothing to show by whom: damage, or data outside any file system. */
  unknown: 4,
  /** Its OOB was written by something other than Yaffs. */
  foreign: 5,
} as const;

export function isOurs(kind: number): boolean {
  return kind === PAGE.ours || kind === PAGE.summary;
}

export interface Survey {
  /** By page, one of `PAGE`. */
  kinds: Uint8Array;
  /** By page; 0 unless it is ours. */
  sequences: Uint32Array;
  /** By page, the tags of each header that is not marked deleted. */
  headers: Map<number, Tags>;
  /** The pages whose bad-block mark is more than a flipped bit. */
  clearMarks: Set<number>;
  /** Without a tags ECC, only a summary shows it. */
  cpuEndian: Endian;
}

/** The first page after `page` that differs from it in kind or in sequence, or else `limit`. */
export function endOfLikePages({ kinds, sequences }: Survey, page: number, limit: number): number {
  const kind = kinds[page];
  const sequence = sequences[page];
  let end = page + 1;
  while (end < limit && kinds[end] === kind && sequences[end] === sequence) end++;
  return end;
}

const ECC_SAMPLE_PAGES = 8;

function claimsOf(geometry: TagLayout): OobClaims {
  const { version, tagPositions } = geometry;
  if (version === 2) return { bytes: tagPositions, eccPlace: 'nearby', repeatedMarkIsBad: true };
  if (hasMtdSpare(geometry)) return { bytes: tagPositions, eccPlace: MTD_SPARE.ecc, repeatedMarkIsBad: true };
  return { bytes: [...tagPositions, SPARE.pageStatus], eccPlace: SPARE.ecc, repeatedMarkIsBad: true };
}

/** Has the chip layer find the ECC and the bad-block mark, from the first pages that are ours. */
export function detectPageLayout({ pages, geometry }: Reading): PageLayout {
  const claims = claimsOf(geometry);
  const codec = codecFor(geometry);
  const sample = new OobSample(pages.layout, ECC_SAMPLE_PAGES);
  pages.forEachPage((page) => {
    if (isPlausible(codec.decode(page), page, geometry)) sample.add(page);
    return sample.isEnough(claims) ? 'stop' : undefined;
  });
  const layout = sample.detect(claims);
  // In YAFFS1 the mark is part of the format.
  return geometry.version === 1 ? { ...layout, badMark: SPARE.blockStatus } : layout;
}

/** What a mount will need again goes into `kept`. */
export function survey({ pages, geometry }: Reading, kept?: SurveyedPages): Survey {
  const kinds = new Uint8Array(pages.pageCount);
  const sequences = new Uint32Array(pages.pageCount);
  const headers = new Map<number, Tags>();
  const clearMarks = new Set<number>();
  const codec = codecFor(geometry);
  let { cpuEndian } = geometry;
  const isCoded = pages.layout.ecc !== undefined;
  const needsCorrection = (page: Page): boolean =>
    isCoded && !isPlausible(codec.decode(page), page, geometry) && !page.isBlank();
  /** True if the page can start a run. */
  const classify = (raw: Page, index: number): boolean => {
    const page = (needsCorrection(raw) && pages.pageAt(pages.phase + index * pages.stride)) || raw;
    const tags = codec.decode(page);
    if (isMarkedBad(page, geometry) || tags?.sequence === SEQUENCE.bad) {
      kinds[index] = PAGE.markedBad;
      if (geometry.badMark === undefined || isClearMark(page.oob[geometry.badMark])) clearMarks.add(index);
    } else if (isPlausible(tags, page, geometry)) {
      const isSummary =
        geometry.version === 2 && tags.id === ID.summary && tags.sequence !== SEQUENCE.checkpoint;
      kinds[index] = isSummary ? PAGE.summary : PAGE.ours;
      sequences[index] = tags.sequence;
      kept?.add(index, page, tags);
      if (tags.index === 0 && !tags.deleted && tags.sequence !== SEQUENCE.checkpoint)
        headers.set(index, tags);
      if (isSummary && !geometry.tagsEcc)
        cpuEndian = SUMMARY.get('version', page.data, 'big') === SUMMARY_VERSION ? 'big' : 'little';
      return canStartRun(tags, geometry);
    } else if (page.isBlank()) {
      kinds[index] = PAGE.blank;
    } else {
      kinds[index] = isAnothersPage(page, tags) ? PAGE.foreign : PAGE.unknown;
    }
    return false;
  };
  /** The first page of the run that the next page may continue, or -1. */
  let runStart = -1;
  const endRun = (end: number): void => {
    kinds.fill(PAGE.ours, runStart, end);
    sequences.fill(sequences[runStart], runStart, end);
    kept?.setRun(runStart, end - runStart);
  };
  pages.forEachPage((page, index) => {
    if (runStart >= 0) {
      if (index - runStart < LONGEST_RUN && codec.matchNext?.(page) && !isMarkedBad(page, geometry)) return;
      endRun(index);
    }
    runStart = classify(page, index) ? index : -1;
  });
  if (runStart >= 0) endRun(pages.pageCount);
  return { kinds, sequences, headers, clearMarks, cpuEndian };
}

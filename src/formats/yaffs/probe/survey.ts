// Passes over the pages, for what only the whole image shows: its extent, its block size and its ECC.
import type { Endian } from '../../../base/bytes.js';
import { type OobClaims, OobSample } from '../../../mtd/chip/oob-sample.js';
import type { PageLayout } from '../../../mtd/chip/page-layout.js';
import { ID, MTD_SPARE, SEQUENCE, SPARE, SUMMARY, SUMMARY_VERSION } from '../layout.js';
import { isAnothersPage } from '../read/neighbours.js';
import { codecFor, isMarkedBad } from '../structures/chip.js';
import { hasMtdSpare, type TagShape } from '../structures/shape.js';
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
  /** Without a tags ECC, only a summary shows it. */
  cpuEndian: Endian;
}

const ECC_SAMPLE_PAGES = 8;

function claimsOf(shape: TagShape): OobClaims {
  const { version, tagPositions } = shape;
  if (version === 2) return { bytes: tagPositions, eccPlace: 'nearby', repeatedMarkIsBad: true };
  if (hasMtdSpare(shape)) return { bytes: tagPositions, eccPlace: MTD_SPARE.ecc, repeatedMarkIsBad: true };
  return { bytes: [...tagPositions, SPARE.pageStatus], eccPlace: SPARE.ecc, repeatedMarkIsBad: true };
}

/** Has the chip layer find the ECC and the bad-block mark, from the first pages that are ours. */
export function detectPageLayout({ pages, shape }: Reading): PageLayout {
  const claims = claimsOf(shape);
  const codec = codecFor(shape);
  const sample = new OobSample(pages.layout, ECC_SAMPLE_PAGES);
  pages.forEachPage((page) => {
    if (isPlausible(codec.decode(page), page, shape)) sample.add(page);
    return sample.isEnough(claims) ? 'stop' : undefined;
  });
  const layout = sample.detect(claims);
  // In YAFFS1 the mark is part of the format.
  return shape.version === 1 ? { ...layout, badMark: SPARE.blockStatus } : layout;
}

export function survey({ pages, shape }: Reading): Survey {
  const kinds = new Uint8Array(pages.pageCount);
  const sequences = new Uint32Array(pages.pageCount);
  const codec = codecFor(shape);
  let { cpuEndian } = shape;
  pages.forEachPage((page, index) => {
    const tags = codec.decode(page);
    if (isMarkedBad(page, shape) || tags?.sequence === SEQUENCE.bad) {
      kinds[index] = PAGE.markedBad;
    } else if (isPlausible(tags, page, shape)) {
      const isSummary =
        shape.version === 2 && tags.id === ID.summary && tags.sequence !== SEQUENCE.checkpoint;
      kinds[index] = isSummary ? PAGE.summary : PAGE.ours;
      sequences[index] = tags.sequence;
      if (isSummary && !shape.tagsEcc)
        cpuEndian = SUMMARY.get('version', page.data, 'big') === SUMMARY_VERSION ? 'big' : 'little';
    } else if (page.isBlank()) {
      kinds[index] = PAGE.blank;
    } else {
      kinds[index] = isAnothersPage(page, tags) ? PAGE.foreign : PAGE.unknown;
    }
  });
  return { kinds, sequences, cpuEndian };
}

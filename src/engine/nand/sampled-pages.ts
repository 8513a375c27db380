// Tries a page layout on a few written pages of one part of a dump.
import { findFirstWritten, samplePages } from '../../mtd/chip/detect/sample.js';
import { isBeyondCorrection, PageCodec } from '../../mtd/chip/page-codec.js';
import type { PageLayout, PageShape } from '../../mtd/chip/page-layout.js';
import type { ByteSource } from '../../mtd/store/source.js';

const SAMPLED_PAGES = 32;

/** Written pages from all over a part that starts with a page, as they are stored. */
export function writtenPagesOf(part: ByteSource, { pageSize, oobSize }: PageShape): Uint8Array[] {
  const firstWritten = findFirstWritten(part);
  if (firstWritten === undefined) return [];
  const sample = samplePages(part, { pageSize, oobSize, phase: 0 }, firstWritten, SAMPLED_PAGES);
  return sample.map(({ stored }) => stored);
}

/** A test of whether a stored page has codes, and they hold under the layout. */
export function verifierFor(layout: PageLayout): (stored: Uint8Array) => boolean {
  const codec = new PageCodec(layout);
  return (stored) => {
    const page = Uint8Array.from(codec.fromStored(stored));
    return !codec.hasBlankCodes(page) && !isBeyondCorrection(codec.correct(page).state);
  };
}

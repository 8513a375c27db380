// Reads a dump from a NAND controller with an ECC of its own, which may lie between pieces of the data.
//
// If the chip layer finds the code, that settles the layout, and only the tags' place is left to find. If not, tags
// cannot tell where the data lies, since they may make sense under a wrong interleaving too. Header pages can: after
// the header they hold nothing but fill, so the right interleaving is the one that leaves no code bytes there.
import { ERASED } from '../../../base/bytes.js';
import { alignDown, MIB, sum } from '../../../base/numbers.js';
import { PagedImage } from '../../../mtd/chip/candidates.js';
import { guessedInterleavings } from '../../../mtd/chip/detect/guesses.js';
import { findCodedPages, type PageKnowledge } from '../../../mtd/chip/detect/locate.js';
import { type ByteSource, sliceSource } from '../../../mtd/store/source.js';
import type { Search } from '../../../vfs/contract/format.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import { HEADER, TAGS } from '../layout.js';
import { type Anchor, findAnchors } from './anchors.js';
import { isConvincing, readTags } from './pages.js';
import { detectPageLayout } from './survey.js';
import type { ScoredReading } from './trial.js';

/** Headers are sought in this much data. */
const HEADER_SAMPLE = MIB;
/** An interleaving must leave at most this share of the stray bytes that data in one piece has. */
const STRAY_SHARE = 1 / 4;
/** Finding split tags is slow, so only so many of the cleanest interleavings get that far. */
const MOST_TRIED = 3;

/** The headers from the page of `first` on, as they read under this layout. */
function anchorsUnder(pages: PagedImage, first: Anchor): Anchor[] {
  const { pageSize } = pages.layout;
  // Flipped bits may have hidden a few headers before it.
  const start = Math.max(0, pages.pageOf(first.offset) * pageSize - alignDown(HEADER_SAMPLE / 16, pageSize));
  return findAnchors(sliceSource(pages.dataView(), start, HEADER_SAMPLE), HEADER_SAMPLE).map((anchor) => ({
    ...anchor,
    offset: pages.fileOffset(start + anchor.offset),
  }));
}

/** In the pages that hold these headers, how many bytes after the header are not fill. Inband tags are let off. */
function countStrayBytes(pages: PagedImage, anchors: readonly Anchor[]): number {
  return sum(anchors, ({ offset }) => {
    const page =
      offset < pages.phase ? undefined : pages.pageAt(pages.phase + pages.pageOf(offset) * pages.stride);
    const fill = page?.data.subarray(HEADER.size, -TAGS.size) ?? [];
    const differingFrom = (value: number): number => sum(fill, (byte) => Number(byte !== value));
    return Math.min(differingFrom(ERASED), differingFrom(0));
  });
}

/** Whether header pages of this size hold nothing but fill as they lie, so that nothing speaks for an interleaving. */
function isCleanInOnePiece({ source, layout, phase }: PagedImage, anchors: readonly Anchor[]): boolean {
  const pages = new PagedImage(source, { pageSize: layout.pageSize, oobSize: layout.oobSize }, phase);
  return countStrayBytes(pages, anchors) === 0;
}

/** A gap that is wider than the code hides it too, so of two clean interleavings the tighter is right. */
const dataEndOf = ({ layout }: PagedImage): number => layout.data?.at(-1)?.end ?? layout.pageSize;

function readCoded(pages: PagedImage, first: Anchor, hints: GeometryHints): ScoredReading | undefined {
  const anchors = anchorsUnder(pages, first);
  const inFreeBytes = readTags(pages, anchors, hints);
  if (isConvincing(inFreeBytes)) return inFreeBytes;
  // An image tool may have put the tags where the driver would not, such as over the bad-block mark.
  const unlisted = new PagedImage(pages.source, { ...pages.layout, free: undefined }, pages.phase);
  const anywhere = readTags(unlisted, anchors, hints);
  return anywhere && anywhere.score > (inFreeBytes?.score ?? 0) ? anywhere : inFreeBytes;
}

function readInterleaved(
  source: ByteSource,
  anchors: Anchor[],
  hints: GeometryHints,
  plain: ScoredReading | undefined,
): ScoredReading | undefined {
  const [first] = anchors;
  const limit = plain ? STRAY_SHARE * countStrayBytes(plain.pages, anchors) : Number.POSITIVE_INFINITY;
  // Flipped bits leave a stray byte here and there, and a code leaves several in every page.
  if (isConvincing(plain) && limit < STRAY_SHARE * anchors.length) return undefined;
  const cleanest = [...guessedInterleavings(source, first.offset, hints)]
    .map((pages) => ({ pages, strays: countStrayBytes(pages, anchors) }))
    .filter(({ strays }) => strays <= limit)
    .sort((a, b) => a.strays - b.strays || dataEndOf(a.pages) - dataEndOf(b.pages));
  for (const { pages } of cleanest.slice(0, MOST_TRIED)) {
    // Its gaps would only join up tags that are split, and would move the data.
    if (isCleanInOnePiece(pages, anchors)) continue;
    const reading = readTags(pages, anchorsUnder(pages, first), hints);
    if (isConvincing(reading)) return reading;
  }
  return undefined;
}

/** The reading under a controller's layout if there is one, or else `plain`: data in one piece, and no code but Hamming. */
export function chooseControllerReading(
  source: ByteSource,
  anchors: Anchor[],
  search: Search & PageKnowledge,
  plain: ScoredReading | undefined,
): ScoredReading | undefined {
  const { hints, nand } = search;
  const isExplained = plain && isConvincing(plain) && !detectPageLayout(plain).foreignOob;
  if (isExplained && !nand?.isGiven) return plain;
  const coded = findCodedPages(source, anchors[0].offset, search);
  if (coded) return readCoded(coded, anchors[0], hints);
  return readInterleaved(source, anchors, hints, plain) ?? plain;
}

// Finds a YAFFS2 dump that has lost its OOB, and offers its files as a read-only tree that is marked as unverified.
import { KIB, sum } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { type ByteSource, sliceSource } from '../../../mtd/store/source.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { Found, Search } from '../../../vfs/contract/format.js';
import { TreeVolume } from '../../../vfs/tree/tree-volume.js';
import { LIMITS } from '../layout.js';
import type { Anchor } from '../probe/anchors.js';
import { RescuedTree } from './tree.js';
import { type BarePages, headerAt, walkPages } from './walk.js';

/** Where several fit equally well, the earlier is taken. */
const PAGE_SIZES = [2 * KIB, 4 * KIB, 8 * KIB, 16 * KIB, KIB, 512];
/** One match may be chance. */
const FEWEST_HEADERS = 2;
/** Pages with an OOB in an unknown layout may line up with smaller pages than this. */
const SMALLEST_USUAL_PAGE = 2 * KIB;

const UNVERIFIED: Finding = {
  code: 'no-tags',
  severity: 'error',
  message:
    'the dump has lost its OOB, so the files are unverified guesses from the order of the pages: dump again with `nanddump --oob`',
  advice: 'it can only be read, so copy the files out and build a new image',
};

/** How many of the headers have the next one just where their data would end. */
function countExactSteps(pages: BarePages, offsets: number[]): number {
  return sum(offsets, (offset) => {
    const page = offset / pages.pageSize;
    const size = headerAt(pages, page)?.size ?? 0;
    const next = page + 1 + Math.ceil(size / pages.pageSize);
    return Number(next * pages.pageSize < pages.source.size && headerAt(pages, next) !== undefined);
  });
}

/** The page size that most headers line up with, and that best explains the distances between them. */
function choosePages(source: ByteSource, anchors: Anchor[], given?: number): BarePages | undefined {
  const [{ offset: start, endian }] = anchors;
  const offsets = anchors.map(({ offset }) => offset - start);
  let best: BarePages | undefined;
  let bestScore = 0;
  for (const pageSize of given === undefined ? PAGE_SIZES : [given]) {
    const pages = { source: sliceSource(source, start), pageSize, endian };
    const aligned = offsets.filter((offset) => offset % pageSize === 0);
    const steps = countExactSteps(pages, aligned);
    const isEnough =
      aligned.length >= FEWEST_HEADERS && (2 * aligned.length > offsets.length || steps >= FEWEST_HEADERS);
    const isBorneOut = pageSize >= SMALLEST_USUAL_PAGE || steps > 0;
    if (!isEnough || !isBorneOut || aligned.length + steps <= bestScore) continue;
    best = pages;
    bestScore = aligned.length + steps;
  }
  return best;
}

/** `anchors` are the first headers, under which no layout of tags made sense. */
export function findWithoutOob(
  source: ByteSource,
  anchors: Anchor[],
  search: Search,
): Found<Disk> | undefined {
  const { hints, before } = search;
  const [first] = anchors;
  const expectsTags = hints.oobSize || hints.inbandTags || hints.tagsOffset !== undefined;
  if (!first || expectsTags || first.endian !== (hints.endian ?? first.endian)) return undefined;
  const pages = first.offset < before ? choosePages(source, anchors, hints.pageSize) : undefined;
  if (!pages) return undefined;
  const { headers, end } = walkPages(pages);
  if (headers.length < FEWEST_HEADERS) return undefined;
  const size = end * pages.pageSize;
  const limits = { ...LIMITS[2], title: 'YAFFS2 without its OOB' };
  return {
    isDoubtful: true,
    offset: first.offset,
    size,
    device: { kind: 'disk', blockSize: pages.pageSize, blockCount: end },
    mount: ({ contents }) => {
      const { root, findings } = new RescuedTree({ ...pages, source: contents }, headers);
      return new TreeVolume(root, limits, size, [UNVERIFIED, ...findings], pages.endian);
    },
  };
}

// Detects MikroTik's layout for NOR flash, which block-gap.ts describes.
import { KIB, MIB } from '../../../base/numbers.js';
import type { BlockLayout } from '../../../mtd/chip/block-gap.js';
import { candidateGaps, candidateLayouts, PagedImage } from '../../../mtd/chip/candidates.js';
import { type ByteSource, sliceSource } from '../../../mtd/store/source.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import { SPARE, TAGS } from '../layout.js';
import { codecFor } from '../structures/chip.js';
import { run, type TagLayout, USUAL_PAGES_PER_BLOCK } from '../structures/geometry.js';
import { isFromKernel2minor, type Tags } from '../structures/tags.js';
import type { Anchor } from './anchors.js';
import { isPlausible } from './plausible.js';

export interface NorReading {
  geometry: TagLayout;
  blocks: BlockLayout;
  /** The file offset of the first whole block. */
  phase: number;
}

/** Two of the largest blocks, so that any gap shows. */
const SAMPLE = 2 * MIB;

function tagsAt(pages: PagedImage, geometry: TagLayout, offset: number): Tags | undefined {
  const page = pages.pageAt(offset);
  const tags = page && codecFor(geometry).decode(page);
  return page && isPlausible(tags, page, geometry) ? tags : undefined;
}

function countPlausiblePages(pages: PagedImage, geometry: TagLayout): number {
  const codec = codecFor(geometry);
  let count = 0;
  pages.forEachPage((page) => {
    if (isPlausible(codec.decode(page), page, geometry)) count++;
  });
  return count;
}

/** The block length under which most pages from the header on make sense, if that beats having no gaps. */
function chooseBlocks(
  { source, layout, stride }: PagedImage,
  geometry: TagLayout,
  headerAt: number,
  headerTags: Tags,
): NorReading | undefined {
  const gapless = countPlausiblePages(
    new PagedImage(sliceSource(source, headerAt, SAMPLE), layout),
    geometry,
  );
  // kernel2minor's block length comes first, and so wins when too little is stored to reach a gap.
  const likeliest = USUAL_PAGES_PER_BLOCK * layout.pageSize;
  const stretch = { start: headerAt, length: SAMPLE };
  let best: NorReading | undefined;
  let most = 0;
  for (const { blocks, phase, sample } of candidateGaps(source, layout, stretch, likeliest)) {
    const count = countPlausiblePages(sample, geometry);
    if (count <= most) continue;
    most = count;
    best = { geometry, phase, blocks };
  }
  // Only the smallest NAND pages have an OOB as small as the tags.
  const isNoNandDump =
    layout.pageSize > SPARE.pageSize && source.size % stride !== 0 && source.size % KIB === 0;
  const winsTie = most > 1 && (isFromKernel2minor(headerTags) || isNoNandDump);
  return most > gapless || (most === gapless && winsTie) ? best : undefined;
}

export function chooseNorReading(
  source: ByteSource,
  { offset, endian }: Anchor,
  hints: GeometryHints,
): NorReading | undefined {
  const suitsHints =
    (hints.oobSize ?? TAGS.size) === TAGS.size &&
    (hints.endian ?? endian) === endian &&
    !hints.inbandTags &&
    !hints.tagsOffset;
  if (!suitsHints) return undefined;
  for (const layout of candidateLayouts({ pageSize: hints.pageSize, oobSize: TAGS.size })) {
    const geometry: TagLayout = {
      ...layout,
      version: 2,
      endian,
      tagsEndian: endian,
      cpuEndian: endian,
      inband: false,
      tagPositions: run(0, TAGS.size),
      tagsEcc: false,
    };
    const pages = new PagedImage(source, layout);
    const tags = tagsAt(pages, geometry, offset);
    // With a larger OOB, the header would look the same, but not the pages next to it.
    const neighbours = [offset + pages.stride, offset - pages.stride];
    const hasNeighbour = neighbours.some((at) => at >= 0 && tagsAt(pages, geometry, at));
    const reading =
      tags?.index === 0 && hasNeighbour ? chooseBlocks(pages, geometry, offset, tags) : undefined;
    if (reading) return reading;
  }
  return undefined;
}

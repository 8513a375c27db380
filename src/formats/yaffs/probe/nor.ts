// Detects MikroTik's layout for NOR flash, which block-gap.ts describes.
import { alignDown, KIB, MIB } from '../../../base/numbers.js';
import { type BlockLayout, pagesWithoutGaps } from '../../../mtd/chip/block-gap.js';
import { pageShapes } from '../../../mtd/chip/oob.js';
import { type ByteSource, sliceSource } from '../../../mtd/store/source.js';
import type { GeometryHints } from '../../../vfs/contract/options.js';
import { SPARE, TAGS } from '../layout.js';
import { codecFor } from '../structures/chip.js';
import { run, type TagShape, USUAL_PAGES_PER_BLOCK } from '../structures/shape.js';
import { isFromKernel2minor, type Tags } from '../structures/tags.js';
import type { Anchor } from './anchors.js';
import { isPlausible, pageAt } from './page.js';
import type { Paging } from './trial.js';

export interface NorPaging extends Paging {
  /** The first block starts at `phase`. */
  blocks: BlockLayout;
}

const BLOCK_LENGTHS = [4, 8, 16, 32, 64, 128, 256, 512, 1024].map((count) => count * KIB);
/** Two of the largest blocks, so that any gap shows. */
const SAMPLE = 2 * MIB;

function tagsAt(source: ByteSource, shape: TagShape, offset: number): Tags | undefined {
  const page = pageAt(source, shape, offset);
  const tags = page && codecFor(shape).decode(page);
  return page && isPlausible(tags, page, shape) ? tags : undefined;
}

function countPages(source: ByteSource, shape: TagShape): number {
  let count = 0;
  for (let at = 0; at < source.size; at += shape.pageSize + shape.oobSize)
    if (tagsAt(source, shape, at)) count++;
  return count;
}

/** The block length under which most pages from the header on make sense, if that beats having no gaps. */
function chooseBlocks(
  source: ByteSource,
  shape: TagShape,
  headerAt: number,
  tags: Tags,
): NorPaging | undefined {
  const { pageSize, oobSize } = shape;
  const stride = pageSize + oobSize;
  const gapless = countPages(sliceSource(source, headerAt, SAMPLE), shape);
  // kernel2minor's block length comes first, and so wins when too little is stored to reach a gap.
  const lengths = new Set([USUAL_PAGES_PER_BLOCK * pageSize, ...BLOCK_LENGTHS]);
  let best: NorPaging | undefined;
  let most = 0;
  for (const length of [...lengths].filter((each) => each >= 2 * stride)) {
    const blocks = {
      pageSize,
      oobSize,
      pagesPerBlock: Math.floor(length / stride),
      blockGap: length % stride,
    };
    // Blocks are aligned in a dump. In a firmware file, the first one starts with the header.
    const start = (headerAt % length) % stride === 0 ? alignDown(headerAt, length) : headerAt;
    const pages = pagesWithoutGaps(sliceSource(source, start, headerAt - start + SAMPLE), blocks);
    const count = countPages(sliceSource(pages, headerAt - start), shape);
    if (count <= most) continue;
    most = count;
    best = { shape, phase: start % length, blocks };
  }
  // Only the smallest NAND pages have an OOB as small as the tags.
  const isNoNandDump = pageSize > SPARE.pageSize && source.size % stride !== 0 && source.size % KIB === 0;
  const winsTie = most > 1 && (isFromKernel2minor(tags) || isNoNandDump);
  return most > gapless || (most === gapless && winsTie) ? best : undefined;
}

export function chooseNorPaging(
  source: ByteSource,
  { offset, endian }: Anchor,
  hints: GeometryHints,
): NorPaging | undefined {
  const suitsHints =
    (hints.oobSize ?? TAGS.size) === TAGS.size &&
    (hints.endian ?? endian) === endian &&
    !hints.inbandTags &&
    !hints.tagsOffset;
  if (!suitsHints) return undefined;
  for (const pageShape of pageShapes({ pageSize: hints.pageSize, oobSize: TAGS.size })) {
    const shape: TagShape = {
      ...pageShape,
      version: 2,
      endian,
      tagsEndian: endian,
      cpuEndian: endian,
      inband: false,
      tagPositions: run(0, TAGS.size),
      tagsEcc: false,
    };
    const tags = tagsAt(source, shape, offset);
    // With a larger OOB, the header would look the same, but not the pages next to it.
    const stride = shape.pageSize + shape.oobSize;
    const hasNeighbour = [offset + stride, offset - stride].some(
      (at) => at >= 0 && tagsAt(source, shape, at),
    );
    const paging = tags?.index === 0 && hasNeighbour ? chooseBlocks(source, shape, offset, tags) : undefined;
    if (paging) return paging;
  }
  return undefined;
}

// What detection's pass over a file has read, kept so that the mount need not read the file again.
//
// Only the plain case is kept: YAFFS2 tags in the OOB that needed no correction, on a page with no bad-block mark. The
// mount takes them only where its flash still is that part of that file, and reads everything else as usual.
import { firstWhere } from '../../../base/search.js';
import type { PagedImage } from '../../../mtd/chip/candidates.js';
import type { NandFlash } from '../../../mtd/chip/nand.js';
import { isComplete } from '../../../mtd/chip/oob-sample.js';
import type { Page } from '../../../mtd/chip/page.js';
import { PageCodec } from '../../../mtd/chip/page-codec.js';
import type { Origin } from '../../../mtd/store/source.js';
import { Chunk } from './chunk.js';
import type { TagLayout } from './geometry.js';
import { decodeHeader, type Header } from './header.js';
import type { Tags } from './tags.js';

/** These bound the memory that is wasted if no mount follows. Later pages are read again. */
const MOST_RUNS = 2 ** 19;
const MOST_HEADERS = 2 ** 15;

export class SurveyedPages {
  private readonly origin: Origin;
  private readonly stride: number;
  private readonly geometry: TagLayout;
  private readonly codec: PageCodec;
  /** In order, with the survey's page numbers. */
  private runs: Chunk[] = [];
  private readonly headers = new Map<number, Header>();

  /** `geometry` has the ECC that was found in `pages`. Undefined if the mount may see other tags than the survey. */
  static for(pages: PagedImage, geometry: TagLayout): SurveyedPages | undefined {
    if (geometry.version === 1 || geometry.inband || isComplete(pages.layout)) return undefined;
    const origin = pages.source.originOf?.(pages.phase, pages.pageCount * pages.stride);
    return origin && new SurveyedPages(origin, pages, geometry);
  }

  private constructor(origin: Origin, { stride }: PagedImage, geometry: TagLayout) {
    this.origin = origin;
    this.stride = stride;
    this.geometry = geometry;
    this.codec = new PageCodec(geometry);
  }

  /** For a page whose tags are plausible, and that is not marked bad. */
  add(index: number, page: Page, tags: Tags): void {
    if (this.runs.length >= MOST_RUNS || tags.ecc !== 'ok') return;
    this.runs.push(new Chunk(index, tags));
    if (tags.index === 0 && this.headers.size < MOST_HEADERS && page.isCleanUnder(this.codec))
      this.headers.set(index, decodeHeader(page.data, this.geometry));
  }

  /** The page added last, which is `index`, starts a run of `count`. */
  setRun(index: number, count: number): void {
    const run = this.runs.at(-1);
    if (run?.page === index) run.count = count;
  }

  /** By block, its runs if every page of it was kept. Such a block is not bad. They are handed out once. */
  takeBlocks(flash: NandFlash): (Chunk[] | undefined)[] {
    const blocks = Array.from({ length: flash.blockCount }, (_, block) => this.runsOf(flash, block));
    this.runs = [];
    return blocks;
  }

  private runsOf(flash: NandFlash, block: number): Chunk[] | undefined {
    const { pagesPerBlock } = flash.geometry;
    const firstPage = block * pagesPerBlock;
    const start = this.indexOf(flash, firstPage, pagesPerBlock);
    if (start === undefined) return undefined;
    const { runs } = this;
    const end = start + pagesPerBlock;
    const parts: Chunk[] = [];
    let next = firstWhere(runs.length, (position) => runs[position].lastPage >= start);
    for (let index = start; index < end; next++) {
      const run = runs[next];
      if (!run || run.page > index) return undefined;
      const count = Math.min(run.lastPage + 1, end) - index;
      const isAsKept = count === run.count && start === firstPage;
      parts.push(isAsKept ? run : run.part(index - run.page, count, firstPage + index - start));
      index += count;
    }
    return parts;
  }

  /** The header in a page, if it was kept. Its ECC then matched. */
  takeHeader(flash: NandFlash, page: number): Header | undefined {
    const index = this.headers.size > 0 ? this.indexOf(flash, page, 1) : undefined;
    if (index === undefined) return undefined;
    const header = this.headers.get(index);
    this.headers.delete(index);
    return header;
  }

  /** The survey's number for the first of these pages, unless any of them may differ from what it read. */
  private indexOf(flash: NandFlash, page: number, count: number): number | undefined {
    const origin = flash.originOf(page, count);
    if (origin?.file !== this.origin.file) return undefined;
    const index = (origin.offset - this.origin.offset) / this.stride;
    return Number.isInteger(index) && index >= 0 ? index : undefined;
  }
}
